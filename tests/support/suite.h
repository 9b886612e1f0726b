/* What every Check program shares: its main function, scratch folders and seeded numbers. */
#ifndef TESTS_SUITE_H
#define TESTS_SUITE_H

#include "bufpool/bufpool.h"

#include <check.h>

/* Defined by each test program: adds its tests. */
void add_tests(TCase *tests);

/* BUFPOOL_TEST_ONLY names the one test to run. Check's own selection knows only groups of tests. */
void add_chosen_test(TCase *tests, const TTest *test, int signal, int status, int first, int end);
#define _tcase_add_test add_chosen_test

/* A path inside a folder that is this test's alone, and is removed when the program ends. The
 * string lasts as long as the test. */
const char *scratch_path(const char *name);

/* The next number from a generator whose whole state is `*seed`. */
uint64_t random_next(uint64_t *seed);
uint64_t random_below(uint64_t *seed, uint64_t limit);

#define assert_status(call, expected)                                                              \
    do {                                                                                           \
        bufpool_status status_ = (call);                                                           \
        if (status_ != (expected))                                                                 \
            ck_abort_msg("%s gave \"%s\" (%s)", #call, bufpool_status_text(status_),               \
                         bufpool_error_message());                                                 \
    } while (0)

#define assert_ok(call) assert_status(call, BUFPOOL_OK)

/* As ck_assert, but silent when it holds: Check records every assertion that passes, which is too
 * slow for inner loops and serialises threads. */
#define assert_quietly(condition)                                                                  \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg("%s is false", #condition);                                               \
    } while (0)

#endif
