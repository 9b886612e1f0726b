/* What happens when another thread acts in the middle of a hit, a search, an eviction or a move. */
#include "bufpool/eviction/core.h"
#include "tests/checking/pause.h"
#include "tests/support/crowd.h"
#include "tests/support/rig.h"

#define MANY_FRAMES ((size_t)4096)

static bufpool_frame *pinned;
static bufpool_page_id chosen;
static task *waiter;

static void finish(void)
{
    ck_assert(pauses_were_reached());
    assert_pool_at_rest(rig.pool);
    rig_close();
}

static bufpool_status elsewhere(task_function *function, uint64_t argument)
{
    return task_finish(task_start(function, argument));
}

static bufpool_status pin_if_resident(bufpool_page_id id)
{
    pinned = bufpool_page_find(rig.file, id);
    return pinned ? BUFPOOL_OK : BUFPOOL_NOT_FOUND;
}

static bufpool_status pin_exclusively(bufpool_page_id id)
{
    return bufpool_page_fetch(rig.file, id, BUFPOOL_EXCLUSIVE, BUFPOOL_LOOKUP, &pinned);
}

static bufpool_status unpin(bufpool_page_id id)
{
    return bufpool_page_unpin(rig.file, id, false);
}

static void put_pages(bufpool_page_id first, size_t count)
{
    for (size_t i = 0; i < count; i++)
        rig_put(first + i, 1);
}

static void resize(size_t frames)
{
    assert_ok(bufpool_resize(rig.pool, frames * RIG_PAGE_SIZE));
}

/* ---- Marks (rule F4) ---- */

/* Leaves page 0 in the pool's only frame, ready to be marked by this thread. */
static void open_with_markable_page(void)
{
    rig_open(1, NULL);
    rig_read(0);
    rig_read(0);
}

static bufpool_frame *try_hit(void)
{
    return latch_try(&rig.pool->latches, rig.file, 0);
}

static void give_frame_to_another_markable_page(void)
{
    assert_ok(elsewhere(rig_try_read, 1));
    assert_ok(elsewhere(rig_try_read, 1));
}

START_TEST(marked_pin_fails_if_the_frame_has_another_page)
{
    open_with_markable_page();
    pause_at("latch: a hit has found its frame", give_frame_to_another_markable_page);
    ck_assert_ptr_null(try_hit());
}
END_TEST

static void let_a_writer_in(void)
{
    assert_ok(elsewhere(pin_exclusively, 0));
}

START_TEST(marked_pin_fails_if_a_writer_got_in)
{
    open_with_markable_page();
    pause_at("latch: a hit has found its frame", let_a_writer_in);
    ck_assert_ptr_null(try_hit());
    rig_unpin(pinned);
}
END_TEST

/* Reading the statistics strikes every thread off. */
static void strike_off(void)
{
    rig_stats();
}

START_TEST(pin_of_a_thread_that_was_just_struck_off_is_seen)
{
    open_with_markable_page();
    pause_at("latch: a hit has found its frame", strike_off);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    assert_status(elsewhere(rig_try_read, 1), BUFPOOL_FULL);
    rig_unpin(frame);
}
END_TEST

START_TEST(mark_outlasts_its_threads_being_struck_off)
{
    open_with_markable_page();
    bufpool_frame *frame = try_hit();
    ck_assert_uint_eq(frame_state(frame) & FRAME_READERS, 0);
    strike_off();
    assert_status(elsewhere(rig_try_read, 1), BUFPOOL_FULL);
    rig_unpin(frame);
}
END_TEST

static void replace_page_then_strike_off_at_the_mark(void)
{
    give_frame_to_another_markable_page();
    pause_at("latch: a mark is set", strike_off);
}

static void let_a_writer_in_then_strike_off_at_the_mark(void)
{
    lock_take(&rig.pool->lock);
    latch_count_pins(&rig.pool->latches, residents_find(&rig.pool->residents, rig.file, 0));
    lock_release(&rig.pool->lock);
    let_a_writer_in();
    pause_at("latch: a mark is set", strike_off);
}

static pause_action *const ways_to_outdate_a_mark[] = {replace_page_then_strike_off_at_the_mark,
                                                       let_a_writer_in_then_strike_off_at_the_mark};

START_TEST(mark_that_is_out_of_date_is_not_counted)
{
    open_with_markable_page();
    pause_at("latch: a hit has found its frame", ways_to_outdate_a_mark[_i]);
    ck_assert_ptr_null(try_hit());
    if (pinned)
        rig_unpin(pinned);
}
END_TEST

static void fail_to_evict(void)
{
    assert_status(elsewhere(rig_try_read, 1), BUFPOOL_FULL);
}

START_TEST(mark_that_is_collected_before_its_check_is_a_pin)
{
    open_with_markable_page();
    pause_at("latch: a mark is set", fail_to_evict);
    bufpool_frame *frame = try_hit();
    ck_assert_ptr_nonnull(frame);
    rig_unpin(frame);
}
END_TEST

static void begin_to_unpin(void)
{
    waiter = task_start_blocked(unpin, 0);
}

START_TEST(unpin_waits_for_a_mark_that_is_being_counted)
{
    open_with_markable_page();
    ck_assert_ptr_nonnull(try_hit());
    pause_at("latch: marks are taken and not yet counted", begin_to_unpin);
    lock_take(&rig.pool->lock);
    latch_count_pins(&rig.pool->latches, residents_find(&rig.pool->residents, rig.file, 0));
    lock_release(&rig.pool->lock);
    assert_ok(task_finish(waiter));
}
END_TEST

START_TEST(marked_frame_can_be_renamed_and_unpinned)
{
    open_with_markable_page();
    bufpool_frame *frame = try_hit();
    bufpool_frame_rename(frame, 7);
    ck_assert_uint_eq(rig_info(7).pins, 1);
    rig_unpin(frame);
}
END_TEST

/* ---- Victims (rules F5 and F7) ---- */

static void pin_page_0(void)
{
    assert_ok(elsewhere(pin_if_resident, 0));
}

static void unpin_page_0(void)
{
    assert_ok(elsewhere(unpin, 0));
}

START_TEST(victim_that_is_pinned_at_the_last_moment_stays)
{
    rig_open(1, NULL);
    rig_read(0);
    pause_at("victims: a frame was found idle", pin_page_0);
    assert_status(rig_try_read(1), BUFPOOL_FULL);
    ck_assert_uint_eq(rig_frame_version(pinned), 0);
    rig_unpin(pinned);
}
END_TEST

START_TEST(victim_that_is_unpinned_at_the_last_moment_is_not_withheld)
{
    rig_open(1, NULL);
    rig_pin(0, BUFPOOL_SHARED);
    pause_at("victims: a frame was found busy", unpin_page_0);
    assert_ok(rig_try_read(1));
}
END_TEST

START_TEST(withheld_frame_that_is_pinned_again_stays_withheld)
{
    rig_open(1, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    fail_to_evict();
    pause_at("admission: a frame is to be settled", pin_page_0);
    rig_unpin(frame);
    ck_assert(frame_state(frame) & FRAME_WITHHELD);
    rig_unpin(frame);
    assert_ok(rig_try_read(1));
}
END_TEST

/* ---- Searches (rule F3) ---- */

static size_t entry_of(bufpool_page_id id)
{
    table_array *array = rig.pool->residents.table.array;
    return (size_t)(table_entry(array, rig.file, id) - array->entries);
}

static bool is_found(bufpool_page_id id)
{
    return table_find(&rig.pool->residents.table, rig.file, id).frame;
}

static void move_chosen_frame_to_another_chain(void)
{
    bufpool_pages_discard(rig.file, chosen, chosen);
    rig_put(1, 1);
}

START_TEST(search_is_not_led_astray_by_a_frame_that_leaves_the_chain)
{
    rig_open_cache(4, NULL);
    for (chosen = 1; entry_of(chosen) != entry_of(0);)
        chosen++;
    rig_put(0, 1);
    rig_put(chosen, 1);
    pause_at("table: a search has reached a frame", move_chosen_frame_to_another_chain);
    ck_assert(is_found(0));
}
END_TEST

static void outgrow_table(void)
{
    resize(2 * MANY_FRAMES);
    put_pages(MANY_FRAMES, MANY_FRAMES + 1);
}

/* Only whole pages of an array are given back, so the chosen page's entry is in its middle. */
static void open_with_chosen_page(void)
{
    rig_open_cache(MANY_FRAMES, NULL);
    for (chosen = 0; entry_of(chosen) != MANY_FRAMES / 2;)
        chosen++;
    rig_put(chosen, 1);
}

START_TEST(search_in_an_outgrown_array_still_finds_its_page)
{
    open_with_chosen_page();
    pause_at("table: a search has its array", outgrow_table);
    ck_assert(is_found(chosen));
}
END_TEST

static void begin_to_pin_chosen_page(void)
{
    waiter = task_start_blocked(pin_if_resident, chosen);
}

static bufpool_status look_for(bufpool_page_id id)
{
    return is_found(id) ? BUFPOOL_OK : BUFPOOL_NOT_FOUND;
}

static void begin_to_look_for_chosen_page(void)
{
    waiter = task_start_blocked(look_for, chosen);
}

START_TEST(exact_search_waits_for_a_rebuild)
{
    open_with_chosen_page();
    pause_at("table: the chains are rebuilt", begin_to_look_for_chosen_page);
    outgrow_table();
    assert_ok(task_finish(waiter));
}
END_TEST

/* ---- Retired slots (rule F11) ---- */

/* Leaves one page, in the last slot. */
static void open_with_page_in_last_slot(void)
{
    rig_open_cache(MANY_FRAMES, NULL);
    put_pages(0, MANY_FRAMES);
    chosen = MANY_FRAMES - 1;
    bufpool_pages_discard(rig.file, 0, chosen - 1);
    ck_assert_uint_eq(rig_info(chosen).frame, chosen);
}

START_TEST(reader_of_a_page_that_is_moving_gets_its_new_frame)
{
    open_with_page_in_last_slot();
    pause_at("shrink: a page is about to move", begin_to_pin_chosen_page);
    resize(16);
    assert_ok(task_finish(waiter));
    ck_assert_uint_lt(pinned->slot, MANY_FRAMES - SLOTS_PER_BLOCK);
    ck_assert_uint_eq(rig_frame_version(pinned), 1);
    rig_unpin(pinned);
}
END_TEST

static void expect_chosen_page(void)
{
    assert_ok(elsewhere(look_for, chosen));
}

START_TEST(page_that_is_moving_never_seems_absent)
{
    open_with_page_in_last_slot();
    pause_at("residents: a page is between two frames", expect_chosen_page);
    resize(16);
}
END_TEST

static void shrink_grow_and_refill(void)
{
    resize(16);
    resize(MANY_FRAMES);
    put_pages(MANY_FRAMES, MANY_FRAMES - 1);
}

START_TEST(late_hit_fails_on_a_header_that_was_given_back_and_used_again)
{
    open_with_page_in_last_slot();
    pause_at("latch: a hit has found its frame", shrink_grow_and_refill);
    ck_assert_ptr_null(latch_try(&rig.pool->latches, rig.file, chosen));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_test(tests, marked_pin_fails_if_the_frame_has_another_page);
    tcase_add_test(tests, marked_pin_fails_if_a_writer_got_in);
    tcase_add_test(tests, pin_of_a_thread_that_was_just_struck_off_is_seen);
    tcase_add_test(tests, mark_outlasts_its_threads_being_struck_off);
    tcase_add_loop_test(tests, mark_that_is_out_of_date_is_not_counted, 0, 2);
    tcase_add_test(tests, mark_that_is_collected_before_its_check_is_a_pin);
    tcase_add_test(tests, unpin_waits_for_a_mark_that_is_being_counted);
    tcase_add_test(tests, marked_frame_can_be_renamed_and_unpinned);
    tcase_add_test(tests, victim_that_is_pinned_at_the_last_moment_stays);
    tcase_add_test(tests, victim_that_is_unpinned_at_the_last_moment_is_not_withheld);
    tcase_add_test(tests, withheld_frame_that_is_pinned_again_stays_withheld);
    tcase_add_test(tests, search_is_not_led_astray_by_a_frame_that_leaves_the_chain);
    tcase_add_test(tests, search_in_an_outgrown_array_still_finds_its_page);
    tcase_add_test(tests, exact_search_waits_for_a_rebuild);
    tcase_add_test(tests, reader_of_a_page_that_is_moving_gets_its_new_frame);
    tcase_add_test(tests, page_that_is_moving_never_seems_absent);
    tcase_add_test(tests, late_hit_fails_on_a_header_that_was_given_back_and_used_again);
}
