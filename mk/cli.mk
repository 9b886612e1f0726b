# The bufpool command.
CLI_OBJECTS := $(call objects,$(wildcard cli/*.c cli/compare/*.c cli/workload/*.c))

all: $(BUILD)/bufpool

$(BUILD)/bufpool: $(CLI_OBJECTS) $(if $(wildcard vfs/install_linked.c),$(LINKED_OBJECTS),$(POOL_OBJECTS))
	$(LINK) -o $@ $^ -lsqlite3 -lm $(CLI_LIBS)
