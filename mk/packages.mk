# bufpool for other languages' builds: `make amalgamation` and `make npm`.
BUILD_ONLY_GOALS += amalgamation npm
BUILD_PACKAGES += $(if $(filter amalgamation,$(MAKECMDGOALS)),python3)

AMALGAMATION := $(BUILD)/amalgamation/sqlite3_bufpool
# The first calls SQLite directly, so it must come before sqlite3ext.h redefines those calls.
AMALGAMATED := vfs/install_linked.c $(patsubst $(BUILD)/obj/%.o,%.c,$(POOL_OBJECTS) $(VFS_OBJECTS))

.PHONY: amalgamation npm
amalgamation: $(AMALGAMATION).c $(AMALGAMATION).h

$(AMALGAMATION).c $(AMALGAMATION).h &: packaging/amalgamate.py VERSION LICENSE $(AMALGAMATED) \
		$(shell find bufpool vfs -name '*.h')
	@mkdir -p $(@D)
	@python3 $< $(AMALGAMATION) $(VERSION) --public $(HEADERS) --sources $(AMALGAMATED)
	@echo "Made $(AMALGAMATION).c and $(AMALGAMATION).h"

# The package holds the compiled extension, so installing it builds and fetches nothing.
NPM_PACKAGE := $(BUILD)/bufpool-$(VERSION).tgz
BUILD_PACKAGES += $(if $(filter npm,$(MAKECMDGOALS)),$(if $(shell command -v npm),,npm))

npm: $(NPM_PACKAGE)

$(NPM_PACKAGE): $(BUILD)/libbufpool.so LICENSE $(wildcard packaging/npm/*)
	rm -rf $(BUILD)/npm && mkdir $(BUILD)/npm
	cp $(filter-out %.in,$^) $(BUILD)/npm
	cpu=$$(node -p process.arch) && sed -e 's/@VERSION@/$(VERSION)/' -e "s/@CPU@/$$cpu/" \
		packaging/npm/package.json.in >$(BUILD)/npm/package.json
	cd $(BUILD)/npm && npm pack --offline --loglevel error --pack-destination ..

TEST_PROGRAMS += amalgamation npm
