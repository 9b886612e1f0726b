# `make demo` compares bufpool with the default pager. `make demo-data` only makes the sample
# database and workload, which the manual's examples use.
BUILD_PACKAGES += sqlite3
SQLITE_SHELL = sqlite3 -batch -bail -init /dev/null

.PHONY: demo demo-data
demo-data: $(BUILD)/demo/app.db $(BUILD)/demo/workload.sql

$(BUILD)/demo/app.db: demo/sample_database.sql
	@mkdir -p $(@D)
	rm -f $@ $@-wal $@-shm
	$(SQLITE_SHELL) $@ < $< > /dev/null

$(BUILD)/demo/workload.sql: demo/sample_workload.sql
	@mkdir -p $(@D)
	$(SQLITE_SHELL) < $< > $@

demo:
	@echo "Building"
	@$(MAKE) --no-print-directory -s -j$(JOBS) all demo-data
	@demo/run.sh $(BUILD)/bufpool $(BUILD)/demo
