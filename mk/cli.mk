# The bufpool command, and the library that `bufpool run` preloads.
CLI_OBJECTS := $(call objects,$(wildcard cli/*.c cli/base/*.c cli/compare/*.c cli/workload/*.c))
TEST_PACKAGES += proj-data sqlite3 libsqlite3-tcl tcl clang libclang-rt-dev valgrind

all: $(BUILD)/bufpool $(BUILD)/libbufpool-preload.so

$(BUILD)/bufpool: $(CLI_OBJECTS) $(LINKED_OBJECTS)
	$(LINK) -o $@ $^ -lsqlite3 -lm $(CLI_LIBS)

# It enters every program that is run, so it needs nothing but libc.
$(BUILD)/libbufpool-preload.so: $(call objects,$(wildcard cli/preload/*.c) cli/base/engine.c cli/base/notice.c)
	$(LINK) -shared -o $@ $^ -ldl

lint-tidy/tests/e2e/programs/%: LINT_CPPFLAGS += -Ivfs
