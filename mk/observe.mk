# What `bufpool run --stats`, `top` and `record` share.
$(BUILD)/bufpool: $(call objects,$(wildcard cli/observe/*.c))
