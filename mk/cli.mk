# The bufpool command, and the library that `bufpool run` preloads.
CLI_OBJECTS := $(call objects,$(wildcard cli/*.c cli/base/*.c cli/compare/*.c cli/workload/*.c))
TEST_PACKAGES += proj-data sqlite3 libsqlite3-tcl tcl clang libclang-rt-dev valgrind

all: $(BUILD)/bufpool $(BUILD)/libbufpool-preload.so

$(BUILD)/bufpool: $(CLI_OBJECTS) $(LINKED_OBJECTS)
	$(LINK) -o $@ $^ -lsqlite3 -lm $(CLI_LIBS)

# It enters every program that is run, so it needs nothing but libc.
PRELOAD_OBJECTS := $(call objects,$(wildcard cli/preload/*.c) cli/base/engine.c cli/base/notice.c)
$(BUILD)/libbufpool-preload.so: cli/preload/exports.map $(PRELOAD_OBJECTS) $(POOL_OBJECTS) $(VFS_OBJECTS)
	$(LINK) -shared -Wl,--version-script=$< -o $@ $(filter %.o,$^) -ldl

# These run as each library of a program starts up, which may be before a sanitizer's runtime has.
$(PRELOAD_OBJECTS): ALL_CFLAGS += -fno-sanitize=all

lint-tidy/tests/e2e/programs/%: LINT_CPPFLAGS += -Ivfs
