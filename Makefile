# `make` builds the libraries and the command. mk/ holds the other targets, one topic a file.
BUILD ?= build
VERSION := $(shell cat VERSION)
# The number goes up when a program that is linked to the library would no longer run.
SONAME := libbufpool.so.0

CFLAGS ?= -O2 -g
# SANITIZE is a list for -fsanitize=; give such a build its own BUILD folder.
SANITIZE_FLAGS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer)
# CHECKING=1 asserts the rules of docs/rules.md. VERIFYING=1 also compares each page that is served
# with the file's. These too need their own BUILD folder.
CHECKING ?= $(VERIFYING)
ALL_CPPFLAGS = -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DBUFPOOL_VERSION='"$(VERSION)"' \
	$(if $(CHECKING),-DBUFPOOL_CHECKING=1) $(if $(VERIFYING),-DBUFPOOL_VERIFYING=1) $(CPPFLAGS)
ALL_CFLAGS = -std=c11 -Wall -Wextra $(if $(WERROR),-Werror) -pthread -fPIC -fvisibility=hidden \
	-fno-semantic-interposition $(SANITIZE_FLAGS) $(CFLAGS)
LINK = $(CC) $(ALL_CFLAGS) $(LDFLAGS)
OBJCOPY ?= objcopy

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

POOL_OBJECTS := $(call objects,$(wildcard bufpool/*.c bufpool/*/*.c $(if $(CHECKING),tests/checking/*.c)))
# The shared library looks SQLite up at run time; everything else links it.
VFS_OBJECTS := $(call objects,$(filter-out vfs/install_%.c,$(wildcard vfs/*.c vfs/*/*.c \
	$(if $(VERIFYING),tests/verifying/*.c))))
LINKED_OBJECTS := $(POOL_OBJECTS) $(VFS_OBJECTS) $(call objects,vfs/install_linked.c)

.PHONY: all clean
.DELETE_ON_ERROR:
all: $(BUILD)/libbufpool.so $(BUILD)/libbufpool.a

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

$(call objects,bufpool/base/version.c): VERSION

# nodelete: SQLite keeps pointers into the library after the connection that loaded it has closed.
$(BUILD)/$(SONAME): $(POOL_OBJECTS) $(VFS_OBJECTS) $(call objects,vfs/install_dynamic.c)
	$(LINK) -shared -Wl,-soname,$(SONAME) -Wl,-z,nodelete -Wl,-Bsymbolic -o $@ $^ -ldl

# The name for the linker, for `.load`, and for programs that were linked before the soname had a
# number. It must be a link, so that the loader sees one file and loads it once.
$(BUILD)/libbufpool.so: $(BUILD)/$(SONAME)
	ln -sf $(SONAME) $@

# Internal names are made local, so that none can collide with a program's own. Only the second
# member links to SQLite, so a program that uses only the pool does not need it.
$(BUILD)/obj/libbufpool.o: $(POOL_OBJECTS) $(VFS_OBJECTS)
	$(LD) -r -o $@ $^
	$(OBJCOPY) --localize-hidden $@

$(BUILD)/libbufpool.a: $(BUILD)/obj/libbufpool.o $(call objects,vfs/install_linked.c)
	rm -f $@
	$(AR) rcs $@ $^

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard mk/*.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
