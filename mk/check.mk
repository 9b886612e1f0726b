# Each tests/test_NAME.c is a Check program, $(BUILD)/tests/test_NAME. It takes what it uses from an
# archive of the library's objects, internal names included, and of tests/support/.
CHECK_SOURCES := $(wildcard tests/test_*.c)
CHECK_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(CHECK_SOURCES))
CHECK_LIBS = $(shell pkg-config --libs check) -lsqlite3 -lm

$(BUILD)/tests/support.a: $(call objects,$(wildcard tests/support/*.c bufpool/*.c bufpool/*/*.c \
		vfs/*.c vfs/sql/*.c))
	@mkdir -p $(@D)
	rm -f $@
	$(AR) qcs $@ $(filter-out %/install_dynamic.o,$^)

$(CHECK_PROGRAMS): $(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/tests/support.a
	$(LINK) -o $@ $(filter %.o,$^) $(filter %.a,$^) $(TEST_LDFLAGS) $(CHECK_LIBS)

.PHONY: check-programs
check-programs: $(CHECK_PROGRAMS)
