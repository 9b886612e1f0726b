# `make install` and `uninstall` take PREFIX, DESTDIR and the folders below. `make dist` and
# `make deb` leave their packages in the build folder.
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/bufpool
LDCONFIG ?= ldconfig

BUILD_ONLY_GOALS += uninstall dist
TEST_PACKAGES += dpkg-dev git groff-base

# The command looks here. So no path is compiled in, and an installed tree can be moved.
PRELOAD_DIR = $(BINDIR)/../lib/bufpool
HEADERS := bufpool/bufpool.h bufpool/bufpool_policy.h vfs/sqlite3_bufpool.h
DOCUMENTS := LICENSE $(wildcard README.md docs/*)

quoted = '$(subst ','\'',$(1))'
staged = $(call quoted,$(DESTDIR)$(1))
# $(call filled_in,NAME...[,TEXT FOR A SPACE]): options for sed that replace each @NAME@.
space := $() $()
sed_text = $(subst $(space),$(or $(2), ),$(subst |,\|,$(subst &,\&,$(subst \,\\,$(1)))))
filled_in = $(foreach name,$(1),-e $(call quoted,s|@$(name)@|$(call sed_text,$($(name)),$(2))|))
# Only root can refresh the loader's list of libraries, and a staged tree is not in it.
REFRESH_LOADER = $(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || PATH="$$PATH:/sbin" $(LDCONFIG))

.PHONY: install uninstall dist deb
install: all
	install -D -t $(call staged,$(BINDIR)) $(BUILD)/bufpool
	install -D -m 644 -t $(call staged,$(LIBDIR)) $(BUILD)/$(SONAME) $(BUILD)/libbufpool.a
	ln -sf $(SONAME) $(call staged,$(LIBDIR)/libbufpool.so)
	install -D -m 644 -t $(call staged,$(PRELOAD_DIR)) $(BUILD)/libbufpool-preload.so
	install -D -m 644 -t $(call staged,$(INCLUDEDIR)) $(HEADERS)
	install -D -m 644 -t $(call staged,$(DOCDIR)) $(filter-out docs/%,$(DOCUMENTS))
	install -D -m 644 -t $(call staged,$(DOCDIR)/docs) $(filter docs/%,$(DOCUMENTS))
	install -D -m 644 /dev/null $(call staged,$(LIBDIR)/pkgconfig/bufpool.pc)
	sed $(call filled_in,VERSION PREFIX LIBDIR INCLUDEDIR,\\ ) packaging/bufpool.pc.in \
		>$(call staged,$(LIBDIR)/pkgconfig/bufpool.pc)
	install -D -m 644 /dev/null $(call staged,$(MANDIR)/man1/bufpool.1)
	commands=$$(packaging/describe-commands.sh $(BUILD)/bufpool) && printf '%s\n' "$$commands" | \
		sed $(call filled_in,VERSION DOCDIR,\\ ) -e '/@COMMANDS@/{r /dev/stdin' -e 'd}' \
		packaging/bufpool.1.in >$(call staged,$(MANDIR)/man1/bufpool.1)
	$(REFRESH_LOADER)

uninstall:
	rm -f $(call staged,$(PRELOAD_DIR))/libbufpool-preload.so $(call staged,$(BINDIR))/bufpool \
		$(foreach name,$(SONAME) libbufpool.so libbufpool.a pkgconfig/bufpool.pc,\
			$(call staged,$(LIBDIR)/$(name))) \
		$(foreach name,$(notdir $(HEADERS)),$(call staged,$(INCLUDEDIR)/$(name))) \
		$(foreach name,$(DOCUMENTS),$(call staged,$(DOCDIR)/$(name))) \
		$(call staged,$(MANDIR)/man1/bufpool.1)
	for folder in $(call staged,$(PRELOAD_DIR)) $(call staged,$(DOCDIR)/docs) $(call staged,$(DOCDIR)); do \
		[ ! -d "$$folder" ] || rmdir --ignore-fail-on-non-empty "$$folder"; done
	$(REFRESH_LOADER)

# The files that git tracks or, in an unpacked tarball, all that were not built.
DIST_FILES = if [ -e .git ]; then git -c safe.directory='*' ls-files; else find . \( -path ./build -o \
	-path ./$(BUILD) -o -name __pycache__ -o -name '*.egg-info' \) -prune -o ! -type d -printf '%P\n'; fi

dist:
	@mkdir -p $(BUILD)
	files=$$($(DIST_FILES)) && printf '%s\n' "$$files" | LC_ALL=C sort | \
		tar -czf $(BUILD)/bufpool-$(VERSION).tar.gz --owner 0 --group 0 --numeric-owner \
		--transform 's,^,bufpool-$(VERSION)/,S' --files-from -

deb: all
	rm -rf $(BUILD)/deb
	$(MAKE) install DESTDIR=$(BUILD)/deb/root PREFIX=/usr \
		LIBDIR=/usr/lib/$$(dpkg-architecture -qDEB_HOST_MULTIARCH)
	packaging/make-deb.sh $(BUILD)/deb $(VERSION) $(BUILD)
