# `make test-servers` runs the recipes of docs/run.md on Debian's PHP-FPM and gunicorn, as root.
.PHONY: test-servers
test-servers:
	@mk/install-packages.sh $(sort $(BUILD_PACKAGES) python3 gunicorn php-cli php-sqlite3 libapparmor1)
	@+$(MAKE) --no-print-directory -s -j$(JOBS) all $(PROGRAMS)/servers.stamp
	BUFPOOL_BUILD=$(BUILD) /usr/bin/python3 tests/run_unittest.py tests/e2e/slow_servers.py
