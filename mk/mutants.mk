# `make test-mutants` switches off each guard of docs/rules.md in turn, and a test must then fail.
# ONLY=PATTERN selects guards by rule and name.
.PHONY: test-mutants
test-mutants:
	@/usr/bin/python3 tests/mutants/mutate.py --copy $(BUILD)/mutants --only '$(or $(ONLY),*)'
