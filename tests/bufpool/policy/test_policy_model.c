/* Random calls, with each policy's every answer compared with its naive model's. */
#include "tests/support/reference_policy.h"
#include "tests/support/suite.h"

#include <stdlib.h>
#include <string.h>

#define SLOTS 96
#define KEYS 200
#define STEPS 6000

static const char *const modelled[] = {"lru",
                                       "clock",
                                       "clock:clear_pinned=1",
                                       "2q-simple",
                                       "2q",
                                       "lru-2",
                                       "lru-k",
                                       "lru-k:k=1",
                                       "lru-k:k=3,history=40",
                                       "lru-k:correlated=7",
                                       "lru-k:k=4,correlated=30,history=5"};

#define MODELLED_COUNT (sizeof modelled / sizeof *modelled)

/* ---- Allocation failures (see mk/policy.mk) ---- */

static uint64_t failure_seed, failures;
static unsigned failure_percent;

static bool allocation_fails(void)
{
    bool fails = failure_percent && random_below(&failure_seed, 100) < failure_percent;
    failures += fails;
    return fails;
}

void *__real_reallocarray(void *memory, size_t count, size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_aligned_alloc(size_t alignment, size_t size);

void *__wrap_aligned_alloc(size_t alignment, size_t size)
{
    return allocation_fails() ? NULL : __real_aligned_alloc(alignment, size);
}

void *__wrap_reallocarray(void *memory, size_t count, size_t size)
{
    return allocation_fails() ? NULL : __real_reallocarray(memory, count, size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return allocation_fails() ? NULL : __real_calloc(count, size);
}

/* ---- One run ---- */

typedef struct run {
    policy *real;
    reference_policy *model; /* NULL to check only what holds for any policy */
    uint64_t seed;
    size_t capacity, resident_count, pinned_count;
    unsigned pin_percent;
    bool resident[SLOTS], pinned[SLOTS];
    uint64_t keys[SLOTS];
} run;

typedef struct listing {
    uint32_t slots[SLOTS];
    const char *queues[SLOTS];
    size_t count;
} listing;

static void collect(void *context, uint32_t slot, const char *queue)
{
    listing *list = context;
    assert_quietly(list->count < SLOTS && queue);
    list->slots[list->count] = slot;
    list->queues[list->count++] = queue;
}

static void check_listing(const run *self)
{
    listing real = {0}, model = {0};
    bool seen[SLOTS] = {false};
    uint64_t failures_before = failures;
    policy_list(self->real, collect, &real);
    assert_quietly(real.count == self->resident_count);
    for (size_t i = 0; i < real.count; i++)
        seen[real.slots[i]] = true;
    assert_quietly(memcmp(seen, self->resident, sizeof seen) == 0);
    if (!self->model || failures != failures_before)
        return;
    reference_policy_list(self->model, collect, &model);
    for (size_t i = 0; i < model.count; i++)
        assert_quietly(real.slots[i] == model.slots[i] && !strcmp(real.queues[i], model.queues[i]));
}

static uint32_t ask_victim(run *self)
{
    uint32_t victim = policy_victim(self->real);
    assert_quietly(policy_victim(self->real) == victim);
    if (self->model)
        assert_quietly(victim == reference_policy_victim(self->model));
    if (victim == POLICY_NO_SLOT)
        assert_quietly(self->pinned_count == self->resident_count);
    else
        assert_quietly(self->resident[victim] && !self->pinned[victim]);
    return victim;
}

static bool evict(run *self)
{
    uint32_t victim = ask_victim(self);
    if (victim == POLICY_NO_SLOT)
        return false;
    policy_evict(self->real, victim);
    if (self->model)
        reference_policy_evict(self->model, victim);
    self->resident[victim] = false;
    self->resident_count--;
    return true;
}

static void request(run *self, uint64_t key)
{
    for (uint32_t slot = 0; slot < SLOTS; slot++) {
        if (self->resident[slot] && self->keys[slot] == key) {
            policy_access(self->real, slot);
            if (self->model)
                reference_policy_access(self->model, slot);
            return;
        }
    }
    policy_announce(self->real, key);
    while (self->resident_count >= self->capacity && evict(self))
        continue;
    uint32_t slot = 0;
    while (slot < SLOTS && self->resident[slot])
        slot++;
    if (slot == SLOTS || policy_reserve(self->real, slot + 1) != BUFPOOL_OK)
        return;
    policy_admit(self->real, slot, key);
    if (self->model)
        reference_policy_admit(self->model, slot, key);
    self->resident[slot] = true;
    self->keys[slot] = key;
    self->resident_count++;
}

static void set_pinned(run *self, uint32_t slot, bool pinned)
{
    policy_set_evictable(self->real, slot, !pinned);
    if (self->model)
        reference_policy_set_evictable(self->model, slot, !pinned);
    self->pinned_count += (size_t)pinned - (size_t)self->pinned[slot];
    self->pinned[slot] = pinned;
}

static void remove_slot(run *self, uint32_t slot)
{
    bufpool_status expected = self->pinned[slot] ? BUFPOOL_PINNED : BUFPOOL_OK;
    assert_status(policy_remove(self->real, slot), expected);
    if (self->model)
        assert_status(reference_policy_remove(self->model, slot), expected);
    self->resident[slot] = self->pinned[slot];
    self->resident_count -= !self->pinned[slot];
}

static void change_conditions(run *self)
{
    self->pin_percent = (unsigned)random_below(&self->seed, 4) * 32;
    self->capacity = 1 + random_below(&self->seed, SLOTS * 3 / 4);
    policy_set_capacity(self->real, self->capacity);
    if (self->model)
        reference_policy_set_capacity(self->model, self->capacity);
}

static void step(run *self)
{
    uint64_t choice = random_below(&self->seed, 200);
    uint32_t slot = (uint32_t)random_below(&self->seed, SLOTS);
    /* Skewed, and spread over all 64 bits, with 0 and UINT64_MAX among them. */
    uint64_t key = random_below(&self->seed, 1 + random_below(&self->seed, KEYS));
    key = key % 2 ? ~(key / 2) : key << 55;
    if (choice < 100)
        request(self, key);
    else if (choice < 175 && self->resident[slot])
        set_pinned(self, slot, random_below(&self->seed, 100) < self->pin_percent);
    else if (choice >= 175 && choice < 183 && self->resident[slot])
        remove_slot(self, slot);
    else if (choice >= 183 && choice < 190)
        ask_victim(self);
    else if (choice == 190 || choice == 191)
        evict(self);
    else if (choice == 192 || choice == 193)
        policy_announce(self->real, key);
    else if (choice == 194 || choice == 195)
        check_listing(self);
    else if (choice == 196)
        change_conditions(self);
    assert_quietly(policy_evictable_count(self->real) == self->resident_count - self->pinned_count);
}

static void run_seeds(const char *text, bool with_model, unsigned failing_percent)
{
    for (uint64_t seed = 0; seed < (getenv("BUFPOOL_TEST_LONG") ? 500 : 12); seed++) {
        run self = {.seed = seed, .capacity = 16};
        self.model = with_model ? reference_policy_create(text, self.capacity) : NULL;
        failure_percent = failing_percent;
        bufpool_status status;
        while ((status = policy_create(text, self.capacity, &self.real)) != BUFPOOL_OK)
            assert_status(status, BUFPOOL_NO_MEMORY);
        for (int i = 0; i < STEPS; i++)
            step(&self);
        failure_percent = 0;
        policy_destroy(self.real);
        reference_policy_destroy(self.model);
    }
    ck_assert((failures > 0) == (failing_percent > 0));
    failures = 0;
}

START_TEST(policy_decides_as_its_model_does)
{
    run_seeds(modelled[_i], true, 0);
}
END_TEST

START_TEST(policy_without_history_decides_the_same_when_memory_fails)
{
    static const char *const texts[] = {"lru", "clock", "2q-simple", "lru-k"};
    run_seeds(texts[_i], true, 60);
}
END_TEST

START_TEST(every_policy_keeps_its_contract)
{
    for (size_t i = 0; policy_name(i); i++)
        run_seeds(policy_name(i), false, _i * 30);
    run_seeds("lru-k:history=40", false, _i * 30);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, policy_decides_as_its_model_does, 0, MODELLED_COUNT);
    tcase_add_loop_test(tests, policy_without_history_decides_the_same_when_memory_fails, 0, 4);
    tcase_add_loop_test(tests, every_policy_keeps_its_contract, 0, 2);
}
