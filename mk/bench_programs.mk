# `make bench-programs` measures Django, better-sqlite3, PHP-FPM and the sqlite3 shell with and
# without bufpool, and installs what that needs. BENCH holds options for it: try BENCH=--help.
PROGRAMS := $(BUILD)/bench-programs
PROGRAMS_PHP = php$(shell php -r 'echo PHP_MAJOR_VERSION, ".", PHP_MINOR_VERSION;')
# Debian's Node would replace one from elsewhere. The last two are libraries of the servers below.
PROGRAMS_PACKAGES = g++ python3 sqlite3 gunicorn python3-django php-cli php-sqlite3 \
	$(if $(shell command -v npm),,nodejs npm libnode-dev) libapparmor1 libpcre2-8-0

$(PROGRAMS)/load: $(call objects,bench/programs/load.c)
	@mkdir -p $(@D)
	$(LINK) -o $@ $^
TEST_PROGRAMS += $(PROGRAMS)/load
TEST_PACKAGES += gunicorn

# The tests' copy is not optimised, which would make SQLite's share of a request far too large.
$(PROGRAMS)/node.stamp:
	@echo "Compiling better-sqlite3"
	tests/clients/build-better-sqlite3.sh $(BETTER_SQLITE3) $(PROGRAMS)/node -g0
	touch $@

# Installing these packages would start system services, so they are only unpacked.
$(PROGRAMS)/servers.stamp:
	rm -rf $(PROGRAMS)/servers && mkdir -p $(PROGRAMS)/servers
	cd $(PROGRAMS)/servers && apt-get -qq -o APT::Sandbox::User=root download nginx $(PROGRAMS_PHP)-fpm \
		&& for package in *.deb; do dpkg-deb -x $$package . || exit; done \
		&& ln -s usr/sbin/nginx nginx && ln -s usr/sbin/php-fpm* php-fpm
	touch $@

.PHONY: bench-programs
bench-programs:
	@mk/install-packages.sh $(sort $(BUILD_PACKAGES) $(PROGRAMS_PACKAGES))
	@+$(MAKE) --no-print-directory -s -j$(JOBS) all $(addprefix $(PROGRAMS)/,load node.stamp servers.stamp)
	/usr/bin/python3 -B bench/programs/bench_programs.py --build $(BUILD) $(BENCH)
