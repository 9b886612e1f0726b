/* A policy whose pages keep moving to other slots decides as one whose pages stay. */
#include "bufpool/policy/policy.h"
#include "tests/support/suite.h"

#define PAGES 60
#define CAPACITY 24
#define MOST_PINS 8
#define STEPS 20000

static const char *const texts[] = {"lru", "clock", "clock:clear_pinned=1", "2q-simple",
                                    "2q",  "lru-2", "lru-k:k=3,history=20", "auto"};

/* In `still`, a page's slot is its number. In `moving`, it is that or PAGES more. */
static policy *still, *moving;
static struct {
    bool is_resident, is_pinned;
    uint32_t slot;
} pages[PAGES];
static size_t resident, pinned;

static void request(uint32_t page)
{
    if (pages[page].is_resident) {
        policy_access(still, page);
        policy_access(moving, pages[page].slot);
        return;
    }
    if (resident == CAPACITY) {
        uint32_t victim = policy_victim(still);
        assert_quietly(policy_victim(moving) == pages[victim].slot);
        policy_evict(still, victim);
        policy_evict(moving, pages[victim].slot);
        pages[victim].is_resident = false;
        resident--;
    }
    policy_admit(still, page, page);
    policy_admit(moving, pages[page].slot = page, page);
    pages[page].is_resident = true;
    resident++;
}

static void pin_or_unpin(uint32_t page)
{
    bool was_pinned = pages[page].is_pinned;
    if (!was_pinned && pinned == MOST_PINS)
        return;
    policy_set_evictable(still, page, was_pinned);
    policy_set_evictable(moving, pages[page].slot, was_pinned);
    pages[page].is_pinned = !was_pinned;
    pinned = was_pinned ? pinned - 1 : pinned + 1;
}

static void move(uint32_t page)
{
    uint32_t slot = (pages[page].slot + PAGES) % (2 * PAGES);
    policy_renumber(moving, pages[page].slot, slot);
    pages[page].slot = slot;
}

/* A pinned page cannot move, so it is unpinned first. */
static void cut_off_high_slots_and_add_them_again(void)
{
    for (uint32_t page = 0; page < PAGES; page++) {
        if (!pages[page].is_resident || pages[page].slot < PAGES)
            continue;
        if (pages[page].is_pinned)
            pin_or_unpin(page);
        move(page);
    }
    /* Both, since shrinking also puts parked pages back where `auto` looks for its oldest. */
    policy_shrink(moving, PAGES);
    policy_shrink(still, PAGES);
    assert_quietly(policy_victim(still) == policy_victim(moving));
    assert_ok(policy_reserve(still, (size_t)2 * PAGES));
    assert_ok(policy_reserve(moving, (size_t)2 * PAGES));
}

START_TEST(moving_pages_changes_no_decision)
{
    assert_ok(policy_create(texts[_i], CAPACITY, &still));
    assert_ok(policy_create(texts[_i], CAPACITY, &moving));
    assert_ok(policy_reserve(still, (size_t)2 * PAGES));
    assert_ok(policy_reserve(moving, (size_t)2 * PAGES));
    uint64_t seed = 1;
    for (size_t step = 1; step <= STEPS; step++) {
        uint32_t page = (uint32_t)random_below(&seed, step % 2 ? PAGES : CAPACITY);
        uint64_t choice = pages[page].is_resident ? random_below(&seed, 3) : 0;
        if (choice == 0)
            request(page);
        else if (choice == 1)
            pin_or_unpin(page);
        else if (!pages[page].is_pinned)
            move(page);
        if (step % 500 == 0)
            cut_off_high_slots_and_add_them_again();
    }
    policy_destroy(still);
    policy_destroy(moving);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, moving_pages_changes_no_decision, 0, sizeof texts / sizeof *texts);
}
