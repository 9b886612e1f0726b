# `make lint` checks every source file. `make lint-tidy/FILE` runs clang-tidy on one.
TEST_PACKAGES += clang-format clang-tidy flake8 mypy shellcheck
LINT_CPPFLAGS += -DBUFPOOL_CHECKING=1 -DBUFPOOL_VERIFYING=1
JOBS ?= $(shell nproc)

sources_named = $(sort $(patsubst ./%,%,$(shell find . \( -path ./build -o -path ./$(BUILD) -o \
	-name .git -o -name node_modules \) -prune -o -type f -name '$(1)' -print)))
# Test files need no annotations, so mypy leaves them out.
TYPED_PYTHON = $(filter-out tests/e2e/%,$(call sources_named,*.py))

.PHONY: lint lint-format lint-cycles lint-flake8 lint-mypy lint-shell
lint:
	@$(MAKE) --no-print-directory -s -k -O -j$(JOBS) lint-format lint-cycles lint-flake8 lint-mypy \
		lint-shell $(addprefix lint-tidy/,$(call sources_named,*.c))

lint-format:
	clang-format --dry-run --Werror $(call sources_named,*.[ch])

# Its count of the warnings that it hid in system headers is noise unless it fails.
lint-tidy/%:
	output=$$(clang-tidy --quiet $* -- $(ALL_CPPFLAGS) $(LINT_CPPFLAGS) -std=c11 2>&1) || \
		{ printf '%s\n' "$$output"; exit 1; }

lint-cycles: $(call objects,$(filter bufpool/% vfs/% cli/%,$(call sources_named,*.c)))
	tests/lint_cycles.sh $(BUILD)/obj

lint-flake8:
	flake8 --max-line-length 100 $(call sources_named,*.py)

lint-mypy:
	mypy --cache-dir $(BUILD)/mypy --disallow-untyped-defs --scripts-are-modules \
		--ignore-missing-imports --no-error-summary $(TYPED_PYTHON)

lint-shell:
	shellcheck .ci/run $(call sources_named,*.sh)
