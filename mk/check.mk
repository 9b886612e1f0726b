# Each test_NAME.c under tests/ is a Check program, $(BUILD)/tests/test_NAME. It takes what it uses from an
# archive of the library's objects, internal names included, and of tests/support/.
# Those named test_*_races.c need pause points, and so a checking build.
CHECK_SOURCES := $(sort $(shell find tests -name 'test_*.c' $(if $(CHECKING),,! -name '*_races.c')))
CHECK_PROGRAMS := $(patsubst %.c,$(BUILD)/tests/%,$(notdir $(CHECK_SOURCES)))
CHECK_LIBS = $(shell pkg-config --libs check) -lsqlite3 -lm

$(BUILD)/tests/support.a: $(call objects,$(wildcard tests/support/*.c)) $(LINKED_OBJECTS)
	@mkdir -p $(@D)
	rm -f $@
	$(AR) qcs $@ $^

$(foreach source,$(CHECK_SOURCES),\
	$(eval $(BUILD)/tests/$(basename $(notdir $(source))): $(call objects,$(source))))

$(CHECK_PROGRAMS): $(BUILD)/tests/support.a
	$(LINK) -o $@ $(filter %.o,$^) $(filter %.a,$^) $(TEST_LDFLAGS) $(CHECK_LIBS)

.PHONY: check-programs
check-programs: $(CHECK_PROGRAMS)

$(BUILD)/tests/test_memory_limit: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,fopen64 sysinfo clock_gettime posix_fadvise64)
$(BUILD)/tests/test_kept_pages: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,fstat64 stat64 fstatat64 fstatfs64 statfs64 uname)
$(BUILD)/tests/test_index_walk: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,preadv64 posix_fadvise64 coherence_load)
