# This test forks at every pause point, as a signal handler might.
$(BUILD)/tests/test_fork_races: TEST_LDFLAGS += -Wl,--wrap=checks_pause
