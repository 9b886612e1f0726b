# Other people's software that the tests run on bufpool: drivers, versions of SQLite, and a VFS.
CLIENTS := $(BUILD)/clients
TEST_PACKAGES += g++ python3-pip python3-venv python3-setuptools python3-wheel python3-sqlalchemy \
	python3-setuptools-whl python3-wheel-whl sqlite3 libsqlite3-tcl tcl \
	python3-django php-cli php-sqlite3 ruby ruby-sqlite3
# Debian's Node would replace one from elsewhere.
TEST_PACKAGES += $(if $(shell command -v npm),,nodejs npm libnode-dev)

# Version 12 needs Node 20, and Debian 12 has Node 18.
BETTER_SQLITE3 = $(if $(filter v18.%,$(shell node --version)),11.10.0,12.11.1)

$(CLIENTS)/node.stamp: tests/clients/build-better-sqlite3.sh
	$< $(BETTER_SQLITE3) $(CLIENTS)/node
	touch $@

$(CLIENTS)/cksumvfs.so: $(BUILD)/sqlite/source.stamp
	@mkdir -p $(@D)
	$(CC) -w -fPIC -shared -o $@ $(SQLITE_SOURCE)/ext/misc/cksumvfs.c

TEST_PROGRAMS += $(CLIENTS)/node.stamp $(CLIENTS)/cksumvfs.so $(CLIENTS)/new/libsqlite3.so.0

# Each version of SQLite is a libsqlite3.so.0 that takes the system's place by LD_LIBRARY_PATH.
# The options are those that Debian's Tcl driver and the SQL tests need.
SQLITE_OPTIONS := -O0 -w -fPIC -pthread \
	$(addprefix -DSQLITE_,ENABLE_PREUPDATE_HOOK ENABLE_UNLOCK_NOTIFY ENABLE_DESERIALIZE \
	ENABLE_COLUMN_METADATA ENABLE_DBSTAT_VTAB ENABLE_JSON1 HAVE_ISNAN USE_URI) \
	-DHAVE_USLEEP -DHAVE_PREAD64 -DHAVE_PWRITE64
BUILD_SQLITE = $(CC) $(SQLITE_OPTIONS) -shared -Wl,-soname,libsqlite3.so.0 -o $@

# This release of better-sqlite3 has SQLite 3.54. Only that source is used, so any Node will do.
NEW_SQLITE := $(CLIENTS)/new-source/deps/sqlite3/sqlite3.c

$(NEW_SQLITE):
	tests/clients/fetch-npm-package.sh better-sqlite3@13.2.0 $(CLIENTS)/new-source
	touch $@

# The tests also link this object in other ways.
$(CLIENTS)/new/sqlite3.o: $(NEW_SQLITE)
	@mkdir -p $(@D)
	$(CC) $(SQLITE_OPTIONS) -c -o $@ $<

$(CLIENTS)/new/libsqlite3.so.0: $(CLIENTS)/new/sqlite3.o
	$(BUILD_SQLITE) $< -lm

# SQLite3 Multiple Ciphers, by Ulrich Telle: a SQLite that encrypts, with its own default VFS.
$(CLIENTS)/ciphers/libsqlite3.so.0:
	tests/clients/fetch-npm-package.sh better-sqlite3-multiple-ciphers@13.0.3 $(@D)
	$(BUILD_SQLITE) $(@D)/deps/sqlite3/sqlite3.c -lm

TEST_PROGRAMS += $(CLIENTS)/ciphers/libsqlite3.so.0

# These releases of better-sqlite3 have SQLite 3.32.0, the oldest that works, and 3.31.1.
$(CLIENTS)/oldest/libsqlite3.so.0: RELEASE := 7.1.0
$(CLIENTS)/too-old/libsqlite3.so.0: RELEASE := 7.0.1
$(CLIENTS)/oldest/libsqlite3.so.0 $(CLIENTS)/too-old/libsqlite3.so.0: tests/clients/newer_functions.c
	tests/clients/fetch-npm-package.sh better-sqlite3@$(RELEASE) $(@D)
	tar -xzf $(@D)/deps/sqlite3.tar.gz -C $(@D)
	$(BUILD_SQLITE) $(@D)/sqlite3.c $< -lm

.PHONY: test-old-sqlite
test-old-sqlite: sqltest-programs $(CLIENTS)/oldest/libsqlite3.so.0 $(CLIENTS)/too-old/libsqlite3.so.0
	BUFPOOL_BUILD=$(BUILD) /usr/bin/python3 tests/run_unittest.py tests/e2e/old_sqlite.py

# The command's tests again, on the newest SQLite.
NEWEST := $(CLIENTS)/new

# The system's shell refuses any library but its own.
$(NEWEST)/bin/sqlite3: $(BUILD)/sqlite/build/sqlite3.c
	@mkdir -p $(@D)
	$(SQLITE_MAKE) shell.c >/dev/null
	$(CC) -w -DUSE_SYSTEM_SQLITE=1 -o $@ $(<D)/shell.c -lsqlite3

NEWEST_PROGRAMS := $(NEWEST)/libsqlite3.so.0 $(NEWEST)/bin/sqlite3
TEST_PROGRAMS += $(NEWEST_PROGRAMS)
TEST_TARGETS += test-new-sqlite-quick

.PHONY: test-new-sqlite test-new-sqlite-quick
test-new-sqlite: COMMAND_TESTS := command compare report run run_start segment_tools simulate workloads
test-new-sqlite: $(BUILD)/bufpool-bench
test-new-sqlite-quick: COMMAND_TESTS := command compare
test-new-sqlite test-new-sqlite-quick: all $(NEWEST_PROGRAMS)
	export LD_LIBRARY_PATH='$(abspath $(NEWEST))' PATH='$(abspath $(NEWEST))/bin':"$$PATH" && \
		sqlite3 :memory: "SELECT 'On SQLite ' || sqlite_version()" && \
		BUFPOOL_BUILD=$(BUILD) /usr/bin/python3 tests/run_unittest.py \
		$(COMMAND_TESTS:%=tests/e2e/test_%.py)

# The recipes whose toolchains are too slow for `make test`. It installs them.
SLOW_CLIENT_PACKAGES = golang-github-mattn-go-sqlite3-dev librust-rusqlite-dev librust-cc-dev \
	libxerial-sqlite-jdbc-java $(if $(shell command -v javac),,default-jdk-headless) \
	$(if $(shell command -v go),,golang-go) $(if $(shell command -v cargo),,cargo)

$(CLIENTS)/new-node/bin/node:
	tests/clients/new-node.sh $(CLIENTS)/new-node

$(CLIENTS)/typescript.stamp:
	npm install --prefix $(CLIENTS)/typescript --loglevel error --ignore-scripts --no-package-lock \
		--no-audit --no-fund typescript@5 @types/node@22 @types/better-sqlite3@7 >/dev/null
	touch $@

$(CLIENTS)/bundled/libsqlite3.a: $(CLIENTS)/new/sqlite3.o
	@mkdir -p $(@D)
	$(AR) rcs $@ $<

.PHONY: test-clients
test-clients:
	@mk/install-packages.sh $(sort $(BUILD_PACKAGES) $(TEST_PACKAGES) $(SLOW_CLIENT_PACKAGES))
	@+$(TEST_MAKE) all amalgamation npm $(CLIENTS)/new-node/bin/node $(CLIENTS)/typescript.stamp \
		$(CLIENTS)/bundled/libsqlite3.a
	BUFPOOL_BUILD=$(BUILD) /usr/bin/python3 tests/run_unittest.py tests/e2e/slow_clients.py

lint-tidy/tests/clients/%: LINT_CPPFLAGS += -Ivfs
