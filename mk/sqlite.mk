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
