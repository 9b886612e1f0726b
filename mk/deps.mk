# `make deps` installs the Debian packages that are missing. Other files add to both lists.
BUILD_PACKAGES += gcc libc6-dev binutils libsqlite3-dev

# Beside goals that only build, it leaves out the packages that only tests need.
BUILD_ONLY_GOALS += all demo demo-data install
OTHER_GOALS = $(filter-out deps,$(MAKECMDGOALS))
DEPS_FOR_TESTS = $(if $(OTHER_GOALS),$(filter-out $(BUILD_ONLY_GOALS),$(OTHER_GOALS)),yes)

.PHONY: deps
deps:
	@mk/install-packages.sh $(sort $(BUILD_PACKAGES) $(if $(DEPS_FOR_TESTS),$(TEST_PACKAGES)))

# The goals after deps need what it installs, even under -j.
ifneq ($(filter deps,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif
