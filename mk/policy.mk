# The policies, the simulator and its report.
$(BUILD)/tests/test_policy_model: TEST_LDFLAGS += -Wl,--wrap=reallocarray,--wrap=calloc,--wrap=aligned_alloc
$(BUILD)/bufpool: $(call objects,$(wildcard cli/simulate/*.c cli/report/*.c))
CLI_LIBS += -ldl
TEST_PACKAGES += chromium bzip2 unzip xz-utils zstd
