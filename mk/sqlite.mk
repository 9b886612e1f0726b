# SQLite's source tree, at $(SQLITE_SOURCE): Debian's source package, or a copy of SQLITE_SRC.
# A rule that reads it depends on $(SQLITE_SOURCE_STAMP), or on the target sqlite-source.
SQLITE_FOLDER := $(BUILD)/sqlite
SQLITE_SOURCE := $(SQLITE_FOLDER)/source
SQLITE_SOURCE_STAMP := $(SQLITE_FOLDER)/source.stamp
TEST_PACKAGES += dpkg-dev xz-utils

.PHONY: sqlite-source
sqlite-source: $(SQLITE_SOURCE_STAMP)

$(SQLITE_SOURCE_STAMP):
	SQLITE_SRC='$(SQLITE_SRC)' mk/fetch-source.sh sqlite3 $(SQLITE_SOURCE)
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

$(SQLITE_BUILD)/hooked.o: $(SQLITE_BUILD)/sqlite3.c
	$(CC) -O1 -w -DSQLITE_EXTRA_INIT=fixture_after_initialize -c -o $@ $<

SQLITE_PROGRAMS := $(SQLITE_FOLDER)/programs
SQLITE_FIXTURE := $(call objects,sqltests/upstream/fixture.c) $(BUILD)/libbufpool.a
SQLITE_LINK = mkdir -p $(@D) && $(CC) -O1 -w -pthread $(SANITIZE_FLAGS) -I$(SQLITE_BUILD) \
	-I$(SQLITE_SOURCE)/src -o $@ $(1) $^ -lm -ldl

$(SQLITE_PROGRAMS)/testfixture: $(SQLITE_BUILD)/testfixture.o $(SQLITE_FIXTURE)
	$(call SQLITE_LINK) $(TCL_LIBS) -lz

$(SQLITE_PROGRAMS)/mptester: $(SQLITE_BUILD)/hooked.o $(SQLITE_FIXTURE)
	$(call SQLITE_LINK,$(SQLITE_SOURCE)/mptest/mptest.c)

$(SQLITE_PROGRAMS)/threadtest3: $(SQLITE_BUILD)/hooked.o $(SQLITE_FIXTURE)
	$(call SQLITE_LINK,$(SQLITE_SOURCE)/test/threadtest3.c $(SQLITE_SOURCE)/src/test_multiplex.c)

# FILES="wal* pager1" selects test files, and CONFIGURATIONS some of the long target's.
SQLITE_RUN = /usr/bin/python3 sqltests/upstream/run_suite.py --sqlite $(SQLITE_FOLDER) \
	--files $(FILES:%='%') --jobs $(JOBS)
CONFIGURATIONS ?= default tiny segmented mptest mptest-segmented threads faults

TEST_TARGETS += test-sqlite

.PHONY: test-sqlite test-sqlite-long
test-sqlite: $(SQLITE_PROGRAMS)/testfixture
	$(SQLITE_RUN) default

test-sqlite-long: $(addprefix $(SQLITE_PROGRAMS)/,testfixture mptester threadtest3)
	$(SQLITE_RUN) $(CONFIGURATIONS)
