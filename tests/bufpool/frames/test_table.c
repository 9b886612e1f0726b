/* How the page table spreads ids. */
#include "bufpool/frames/table.h"
#include "tests/support/suite.h"

#define IDS 256
#define LONGEST_CHAIN 32

/* The ids are 2^_i apart. From 48 on, they are the first pages of segments. */
START_TEST(sparse_ids_make_no_long_chain)
{
    page_table table;
    ck_assert(table_init(&table, NULL, NULL, IDS));
    table_array *array = table.array;
    size_t lengths[IDS] = {0};
    for (uint64_t i = 0; i < IDS; i++)
        ck_assert_uint_le(++lengths[table_entry(array, NULL, i << _i) - array->entries],
                          _i ? LONGEST_CHAIN : 1);
    table_destroy(&table);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, sparse_ids_make_no_long_chain, 0, 57);
}
