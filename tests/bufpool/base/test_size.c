#include "tests/support/suite.h"

#include <string.h>

static const struct {
    const char *text;
    uint64_t bytes;
} good[] = {{"0", 0},           {"4096", 4096},       {"512K", 524288},     {"64m", 67108864},
            {"64MB", 67108864}, {" 2 MiB ", 2097152}, {"1.5G", 1610612736}, {"1T", 1099511627776}};

static const char *const bad[] = {"",
                                  "M",
                                  "-1M",
                                  "1.5",
                                  "1e6",
                                  "64X",
                                  "1,5G",
                                  "1MM",
                                  "1iB",
                                  "99999999999999999999999",
                                  "9999999999G",
                                  "25%"};

START_TEST(units_are_powers_of_1024)
{
    uint64_t bytes = 1;
    assert_ok(bufpool_size_parse(good[_i].text, &bytes));
    ck_assert_uint_eq(bytes, good[_i].bytes);
}
END_TEST

START_TEST(bad_size_is_named_in_the_message)
{
    uint64_t bytes;
    assert_status(bufpool_size_parse(bad[_i], &bytes), BUFPOOL_INVALID);
    ck_assert_ptr_nonnull(strstr(bufpool_error_message(), bad[_i]));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, units_are_powers_of_1024, 0, sizeof good / sizeof *good);
    tcase_add_loop_test(tests, bad_size_is_named_in_the_message, 0, sizeof bad / sizeof *bad);
}
