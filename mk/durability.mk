# These Check programs replace libc's file calls, so their helpers stay out of the shared archive.
DURABILITY_PROGRAMS := $(addprefix $(BUILD)/tests/test_,power_loss killed_writers faults background_checkpoints)
$(DURABILITY_PROGRAMS): $(call objects,$(addprefix tests/durability/,intercept.c logbook.c disk.c rounds.c))

$(addprefix $(BUILD)/tests/test_,stamps deferred_writes spills system_calls): \
	$(call objects,tests/durability/intercept.c)

$(BUILD)/tests/test_faults: $(call objects,tests/durability/memory.c)
$(BUILD)/tests/test_faults: TEST_LDFLAGS += \
	$(addprefix -Xlinker --wrap=,malloc calloc realloc aligned_alloc strdup mmap64)
TSAN_TESTS += tests/test_background_checkpoints
