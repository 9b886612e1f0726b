# SQLite's source tree, at $(SQLITE_SOURCE): Debian's source package, or a copy of SQLITE_SRC.
# A rule that reads it depends on $(SQLITE_SOURCE_STAMP), or on the target sqlite-source.
SQLITE_FOLDER := $(BUILD)/sqlite
SQLITE_SOURCE := $(SQLITE_FOLDER)/source
SQLITE_SOURCE_STAMP := $(SQLITE_FOLDER)/source.stamp
TEST_PACKAGES += dpkg-dev xz-utils

.PHONY: sqlite-source
sqlite-source: $(SQLITE_SOURCE_STAMP)

$(SQLITE_SOURCE_STAMP):
	SQLITE_SRC='$(SQLITE_SRC)' sqltests/upstream/fetch-source.sh $(SQLITE_SOURCE)
	touch $@

# SQLite's own build makes the amalgamation, and its test shell as one object still to be linked.
SQLITE_BUILD := $(SQLITE_FOLDER)/build
SQLITE_MAKE = MAKEFLAGS= $(firstword $(MAKE)) -s -C $(SQLITE_BUILD)
TEST_PACKAGES += tcl-dev zlib1g-dev

$(SQLITE_BUILD)/sqlite3.c: $(SQLITE_SOURCE_STAMP)
	rm -rf $(@D) && mkdir -p $(@D)
	cd $(@D) && ../source/configure --disable-shared CFLAGS='-O1 -w' >configure.log
	$(SQLITE_MAKE) sqlite3.c >$(@D)/make.log

$(SQLITE_BUILD)/testfixture.o: $(SQLITE_BUILD)/sqlite3.c
	$(SQLITE_MAKE) testfixture LIBTCL= TLIBS= \
		LTLINK='$$(TCC) -r -nostdlib -DSQLITE_EXTRA_INIT=fixture_after_initialize'
	mv $(@D)/testfixture $@
