# `make bench-pool [BENCH_POOL_FLAGS='--help']` benchmarks the buffer manager without SQLite.
TEST_PACKAGES += valgrind
TEST_PROGRAMS += $(BUILD)/bench-pool

$(BUILD)/bench-pool: $(call objects,$(wildcard bench/pool/*.c)) $(POOL_OBJECTS)
	$(LINK) -o $@ $^ -lm

.PHONY: bench-pool
bench-pool: $(BUILD)/bench-pool
	@$< $(BENCH_POOL_FLAGS)
