# `make test` runs everything that CI runs; docs/testing.md lists it. ONLY=PATTERN selects jobs by
# name. A target added to TEST_TARGETS must end its output with "N passed, N failed[, N skipped]".
TEST_PACKAGES += check pkgconf python3

# What the jobs in each build folder need. Other files add to these lists.
TEST_PROGRAMS += all check-programs
ASAN_PROGRAMS += check-programs
TSAN_TESTS += $(patsubst $(BUILD)/%,%,$(filter %_stress,$(CHECK_PROGRAMS)))
VERIFIED_TESTS += $(addprefix tests/test_,differential_stress foreign_restarts killed_writers)

# Some tests need pages to outlive their connection, which on tmpfs they do not.
ifeq ($(shell stat --file-system --format=%T /tmp),tmpfs)
export TMPDIR ?= /var/tmp
endif

TEST_MAKE = $(MAKE) --no-print-directory -s -j$(JOBS) WERROR=1
SANITIZED_CFLAGS := -O1 -g

.PHONY: test test-programs
test-programs:
	@echo "Building the tests: plain; checking and verifying, with ASan and UBSan; and with TSan"
	@+$(TEST_MAKE) $(TEST_PROGRAMS)
	@+$(TEST_MAKE) BUILD=$(BUILD)/asan SANITIZE=address,undefined CHECKING=1 \
		CFLAGS='$(SANITIZED_CFLAGS)' $(ASAN_PROGRAMS)
	@+$(TEST_MAKE) BUILD=$(BUILD)/verify SANITIZE=address,undefined VERIFYING=1 \
		CFLAGS='$(SANITIZED_CFLAGS)' sqltest-programs $(addprefix $(BUILD)/verify/,$(VERIFIED_TESTS))
	@+$(if $(strip $(TSAN_TESTS)),$(TEST_MAKE) BUILD=$(BUILD)/tsan SANITIZE=thread \
		CFLAGS='$(SANITIZED_CFLAGS)' $(addprefix $(BUILD)/tsan/,$(TSAN_TESTS)))

test: test-programs
	@/usr/bin/python3 tests/run.py --build $(BUILD) --jobs $(JOBS) --only '$(or $(ONLY),*)' \
		--tsan $(TSAN_TESTS) --verified $(VERIFIED_TESTS) --targets $(TEST_TARGETS)
