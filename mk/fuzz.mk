# libFuzzer on our parsers. `make test-fuzz` is a short seeded run; `make fuzz` gives each target
# FUZZ_SECONDS.
TEST_PACKAGES += clang libclang-rt-dev
TEST_TARGETS += test-fuzz
FUZZ_SECONDS ?= 60
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_PROGRAMS := $(addprefix $(BUILD)/fuzz_,$(FUZZ_NAMES))

$(BUILD)/fuzzed.a: $(LINKED_OBJECTS) \
		$(call objects,$(addprefix cli/base/,command.c file_format.c printable.c progress.c) \
			$(wildcard cli/simulate/*.c))
	rm -f $@
	$(AR) qcs $@ $^

$(FUZZ_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/tests/fuzz/%.o $(BUILD)/fuzzed.a
	$(LINK) -fsanitize=fuzzer -o $@ $^ -lsqlite3 -lm $(CLI_LIBS)

.PHONY: fuzz test-fuzz fuzz-programs
fuzz-programs:
	@+$(MAKE) --no-print-directory -s BUILD=$(BUILD)/fuzz CC=clang CFLAGS='-O1 -g' \
		SANITIZE=fuzzer-no-link,address,undefined $(addprefix $(BUILD)/fuzz/fuzz_,$(FUZZ_NAMES))

test-fuzz: fuzz-programs
	@tests/fuzz/run.sh $(BUILD)/fuzz -runs=30000 $(FUZZ_NAMES)

fuzz: fuzz-programs
	@tests/fuzz/run.sh $(BUILD)/fuzz -max_total_time=$(FUZZ_SECONDS) $(FUZZ_NAMES)
