# What `bufpool run --stats`, `top` and `record` share.
$(BUILD)/bufpool: $(call objects,$(wildcard cli/observe/*.c))

$(BUILD)/tests/test_recommendations: \
	$(call objects,cli/observe/advice.c $(addprefix cli/base/,table.c command.c printable.c progress.c))

# Debian's package would start a server, so it is only unpacked. Without promtool, one test skips.
$(BUILD)/promtool:
	mkdir -p $@.d
	cd $@.d && apt-get download prometheus && dpkg-deb -x prometheus_*.deb .
	mv $@.d/usr/bin/promtool $@ && rm -r $@.d

.PHONY: test-promtool
test-promtool: all $(BUILD)/promtool
	BUFPOOL_BUILD=$(BUILD) /usr/bin/python3 tests/run_unittest.py tests/e2e/test_top.py
