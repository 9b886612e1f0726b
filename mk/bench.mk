# `make bench` measures bufpool beside stock SQLite. BENCH holds options for it: try BENCH=--help.
# `make bench-writers` is its last part alone: bulk loads, and writers that contend for the lock.
BENCH_OBJECTS := $(call objects,$(wildcard cli/workload/*.c) \
	$(addprefix cli/base/,command.c file_format.c output.c printable.c progress.c \
		stored_database.c table.c))

$(BUILD)/bufpool-bench: $(call objects,$(wildcard bench/*.c))
$(BUILD)/bench-writers: $(call objects,$(wildcard bench/writers/*.c))
$(BUILD)/bufpool-bench $(BUILD)/bench-writers: $(BENCH_OBJECTS) $(LINKED_OBJECTS)
	$(LINK) -o $@ $^ -lsqlite3 -lm -ldl

# The cached databases last until their generators change.
$(BUILD)/bench-data.stamp: $(addprefix cli/workload/,builtin.c items.c orders.c random.h)
	rm -rf $(BUILD)/bench-data
	@mkdir -p $(@D)
	touch $@

# mk/sqlite.mk is read after this file, so its names are not known yet.
$(BUILD)/speedtest1.so: | sqlite-source
	$(CC) -O2 -g -w -fPIC -shared -Dmain=speedtest_main -o $@ \
		$(SQLITE_SOURCE)/test/speedtest1.c -lsqlite3

.PHONY: bench bench-writers
bench: $(BUILD)/bufpool-bench $(BUILD)/speedtest1.so $(BUILD)/bench-data.stamp
	$< --markdown $(BUILD)/bench.md --svg $(BUILD)/bench.svg $(BENCH)
	$(if $(BENCH),,@+$(MAKE) --no-print-directory bench-writers)

bench-writers: $(BUILD)/bench-writers
	$< --markdown $(BUILD)/bench-writers.md $(BENCH)
TEST_PROGRAMS += $(BUILD)/bufpool-bench $(BUILD)/bench-writers
