# Each test_NAME.c under tests/ is a Check program, $(BUILD)/tests/test_NAME. It takes what it uses from an
# archive of the library's objects, internal names included, and of tests/support/.
# Those named test_*_races.c need pause points, and so a checking build.
CHECK_SOURCES := $(sort $(shell find tests -name 'test_*.c' $(if $(CHECKING),,! -name '*_races.c')))
CHECK_PROGRAMS := $(patsubst %.c,$(BUILD)/tests/%,$(notdir $(CHECK_SOURCES)))
CHECK_LIBS = $(shell pkg-config --libs check) -lsqlite3 -lm
# Tests wrap functions by glibc's names, such as mmap64.
as_in_libc = $(1)

$(BUILD)/tests/support.a: $(call objects,$(wildcard tests/support/*.c)) $(LINKED_OBJECTS)
	@mkdir -p $(@D)
	rm -f $@
	$(AR) qcs $@ $^

$(foreach source,$(CHECK_SOURCES),\
	$(eval $(BUILD)/tests/$(basename $(notdir $(source))): $(call objects,$(source))))

$(CHECK_PROGRAMS): $(BUILD)/tests/support.a
	$(LINK) -o $@ $(filter %.o,$^) $(filter %.a,$^) $(call as_in_libc,$(TEST_LDFLAGS)) $(CHECK_LIBS)

.PHONY: check-programs check
check-programs: $(CHECK_PROGRAMS)

# `make check` runs the pool's tests, and the SQL tests by one way in. It needs no Python.
POOL_TESTS := $(basename $(notdir $(filter tests/bufpool/%,$(CHECK_SOURCES))))
RUN_JOBS = mk/run-jobs.sh $(BUILD)/test-logs $(JOBS)
BUILD_ONLY_GOALS += check
BUILD_PACKAGES += $(if $(filter check,$(MAKECMDGOALS)),check pkgconf tcl tcl-dev libsqlite3-tcl)

check:
	@echo "Building the tests"
	@+$(MAKE) --no-print-directory -s -j$(JOBS) sqltest-programs $(POOL_TESTS:%=$(BUILD)/tests/%)
	@export BUFPOOL_BUILD=$(BUILD) && printf '%s\n' $(foreach file,$(wildcard sqltests/*.test),\
			'$(notdir $(file)) sqltests/run --ways linked --layouts plain $(file)') \
		$(foreach test,$(POOL_TESTS),'$(test) $(BUILD)/tests/$(test)') | $(RUN_JOBS)

$(BUILD)/tests/test_memory_limit: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,fopen64 sysinfo clock_gettime posix_fadvise64)
$(BUILD)/tests/test_kept_pages: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,fstat64 stat64 fstatat64 fstatfs64 statfs64 uname)
$(BUILD)/tests/test_index_walk: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,preadv64 posix_fadvise64 coherence_load)
