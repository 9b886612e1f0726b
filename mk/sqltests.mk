# The Tcl tests through SQL. `make test-sql` runs them all; sqltests/run takes files and options.
TEST_PACKAGES += tcl tcl-dev libsqlite3-tcl
TEST_PROGRAMS += sqltest-programs

TCL_CPPFLAGS = $(patsubst -I%,-isystem %,$(shell pkg-config --cflags tcl))
TCL_LIBS = $(shell pkg-config --libs tcl)
LINT_CPPFLAGS += $(TCL_CPPFLAGS)

SQLTEST_SHELL_OBJECT := $(call objects,sqltests/harness/shell.c)
$(SQLTEST_SHELL_OBJECT): ALL_CPPFLAGS += $(TCL_CPPFLAGS)

# -rdynamic lets the shell's failing reads stand in for libc's.
$(BUILD)/sqltests/shell: $(SQLTEST_SHELL_OBJECT)
	@mkdir -p $(@D)
	$(LINK) -rdynamic -o $@ $^ $(TCL_LIBS) -ldl

$(BUILD)/sqltests/linked-shell: $(SQLTEST_SHELL_OBJECT) $(call objects,sqltests/harness/install.c) \
		$(BUILD)/libbufpool.a
	@mkdir -p $(@D)
	$(LINK) -rdynamic -o $@ $^ $(TCL_LIBS) -lsqlite3 -ldl

.PHONY: sqltest-programs test-sql
sqltest-programs: all $(BUILD)/sqltests/shell $(BUILD)/sqltests/linked-shell

test-sql: sqltest-programs
	BUFPOOL_BUILD=$(BUILD) sqltests/run
