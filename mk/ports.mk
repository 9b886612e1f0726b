# `make test-musl` and `make test-arm64` build the libraries and the command for another system, in
# $(BUILD)/musl or $(BUILD)/arm64, and run the quick tests there. Each installs its tools.
PORT_PACKAGES := gcc libc6-dev binutils check dpkg-dev xz-utils tcl-dev python3 sqlite3
PORT_SOURCES := $(BUILD)/ports

test-musl: PORT_PACKAGES += musl-tools
test-musl: PORT_TOOLS := CC=musl-gcc
test-arm64: PORT_PACKAGES += gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
test-arm64: PORT_TOOLS := EMULATOR='qemu-aarch64 -L /usr/aarch64-linux-gnu' \
	$(join CC= LD= AR= OBJCOPY=,$(addprefix aarch64-linux-gnu-,gcc ld ar objcopy))

.PHONY: test-musl test-arm64 port-programs test-port
test-musl test-arm64: test-%:
	@mk/install-packages.sh $(PORT_PACKAGES)
	@+$(TEST_MAKE) $(SQLITE_BUILD)/sqlite3.c $(PORT_SOURCES)/check.stamp
	@+$(TEST_MAKE) $(PORT_TOOLS) CFLAGS=-O1 PORT=$* HOST_BUILD=$(BUILD) BUILD=$(BUILD)/$* test-port

$(PORT_SOURCES)/check.stamp:
	mk/fetch-source.sh check $(PORT_SOURCES)/check
	touch $@

ifdef PORT
# What the other system would have installed: SQLite, Check, and for musl the kernel's headers.
SYSTEM := $(abspath $(BUILD))/system
override CPPFLAGS += -isystem $(SYSTEM)/include
override LDFLAGS += -L$(SYSTEM)/lib -Wl,-rpath,$(SYSTEM)/lib
CHECK_LIBS = $(SYSTEM)/lib/check.o -lsqlite3 -lm

ifeq ($(PORT),musl)
LARGE_FILE_CALLS := fopen fstat fstatat fstatfs mmap posix_fadvise preadv stat statfs
as_in_libc = $(subst 64,,$(1))
$(BUILD)/obj/tests/%.o: ALL_CFLAGS += -fvisibility=default \
	$(foreach call,$(LARGE_FILE_CALLS),$(foreach end,wrap real,-D__$(end)_$(call)64=__$(end)_$(call)))
endif

$(SYSTEM)/include:
	mkdir -p $@ $(SYSTEM)/lib
	cp $(HOST_BUILD)/sqlite/build/sqlite3.h $(HOST_BUILD)/sqlite/source/src/sqlite3ext.h \
		/usr/include/check.h /usr/include/check_stdint.h $@
	$(if $(filter musl,$(PORT)),ln -s /usr/include/linux /usr/include/asm-generic \
		/usr/include/$$(gcc -print-multiarch)/asm $@)

$(SYSTEM)/lib/libsqlite3.so.0: | $(SYSTEM)/include
	$(BUILD_SQLITE) -DSQLITE_SECURE_DELETE $(HOST_BUILD)/sqlite/build/sqlite3.c -lm
	ln -sf $(@F) $(@:.0=)

# Check's own configure cannot probe a system that it cannot run on. Linux has all of these.
$(SYSTEM)/lib/check.o: | $(SYSTEM)/include
	printf '#define HAVE_%s 1\n' DECL_ALARM DECL_LOCALTIME_R DECL_STRDUP DECL_STRSIGNAL FORK GETLINE \
		GETPID GETTIMEOFDAY LIBRT MALLOC MKSTEMP PTHREAD REALLOC SIGACTION SNPRINTF STDARG_H \
		STDINT_H SYS_TIME_H SYS_WAIT_H UNISTD_H VSNPRINTF >$(@D)/config.h
	$(CC) -O1 -w -fPIC -r -nostdlib -o $@ -I$(@D) $(CPPFLAGS) -D_GNU_SOURCE -DHAVE_CONFIG_H \
		$(HOST_BUILD)/ports/check/src/*.c

# An emulator is too slow for the VFS's longer programs. Those named here make the raw system calls
# of bufpool/base/clock.c, share memory between processes, and catch bus errors.
PORT_TESTS := $(if $(EMULATOR),$(POOL_TESTS) $(addprefix test_,false_clock mapping pcache segmented \
	stamps write_queue_stress zero_copy),$(notdir $(CHECK_PROGRAMS)))

port-programs: all $(PORT_TESTS:%=$(BUILD)/tests/%)

test-port: $(SYSTEM)/lib/libsqlite3.so.0 $(SYSTEM)/lib/check.o
	@+$(MAKE) port-programs
	@export BUFPOOL_BUILD=$(BUILD) BUFPOOL_TEST_SKIP=tests/ports/$(PORT).txt EMULATOR='$(EMULATOR)' \
		CC='$(CC) $(CPPFLAGS) $(LDFLAGS)' && printf '%s\n' \
		'products /usr/bin/python3 tests/run_unittest.py tests/ports/products.py' \
		$(foreach test,$(PORT_TESTS),'$(test) $(EMULATOR) $(BUILD)/tests/$(test)') | $(RUN_JOBS)
endif
