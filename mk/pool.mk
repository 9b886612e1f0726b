# The pool's own tests and its example.
FAILING_ALLOCATORS := malloc realloc aligned_alloc strdup calloc reallocarray mmap64 pthread_create
$(BUILD)/tests/test_pool_model $(BUILD)/tests/test_pool_no_memory: \
	TEST_LDFLAGS += $(FAILING_ALLOCATORS:%=-Wl,--wrap=%)

# Built as a user would: the header and the archive, and no SQLite.
$(BUILD)/examples/%: examples/%.c bufpool/bufpool.h $(BUILD)/libbufpool.a
	@mkdir -p $(@D)
	$(LINK) -Ibufpool -o $@ $< $(BUILD)/libbufpool.a

TEST_PROGRAMS += $(BUILD)/examples/counter
lint-tidy/examples/%: LINT_CPPFLAGS += -iquote bufpool
