/* The pool under the system's limits: on address space, and on system calls. */
#include "bufpool/base/sort.h"
#include "tests/support/rig.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)

static bufpool_page_id next_page;

static size_t status_bytes(const char *key)
{
    FILE *status = fopen("/proc/self/status", "r");
    assert_quietly(status);
    char line[256];
    size_t bytes = 0;
    while (fgets(line, sizeof line, status))
        if (strncmp(line, key, strlen(key)) == 0)
            bytes = strtoul(line + strlen(key), NULL, 10) * 1024;
    fclose(status);
    return bytes;
}

static void set_limit(int resource, rlim_t bytes)
{
    struct rlimit limit;
    getrlimit(resource, &limit);
    limit.rlim_cur = bytes < limit.rlim_max ? bytes : limit.rlim_max;
    assert_quietly(setrlimit(resource, &limit) == 0);
}

static void leave_room(int resource, size_t bytes)
{
    set_limit(resource, status_bytes(resource == RLIMIT_AS ? "VmSize:" : "VmData:") + bytes);
}

static void lift_limits(void)
{
    set_limit(RLIMIT_AS, RLIM_INFINITY);
    set_limit(RLIMIT_DATA, RLIM_INFINITY);
}

static void finish(void)
{
    lift_limits();
    bufpool_sandbox_set(false);
    rig_close();
}

static bool host_can_map(size_t bytes)
{
    void *base = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return base != MAP_FAILED && munmap(base, bytes) == 0;
}

static bufpool_frame *add(bufpool_file *file)
{
    bufpool_frame *frame = NULL;
    assert_ok(bufpool_page_add(file, next_page++, 0, &frame));
    return frame;
}

static void stream(size_t bytes)
{
    for (size_t i = 0; i < bytes / RIG_PAGE_SIZE; i++)
        rig_unpin(add(rig.file));
}

static void open_pool(size_t bytes)
{
    rig_open_cache(bytes / RIG_PAGE_SIZE, NULL);
}

START_TEST(pool_leaves_room_under_a_limit_and_grows_without_it)
{
    int resource = _i == 1 ? RLIMIT_DATA : RLIMIT_AS;
    bufpool_sandbox_set(_i == 2);
    open_pool(64 * MIB);
    leave_room(resource, 60 * MIB);
    stream(56 * MIB);
    ck_assert(host_can_map(36 * MIB));
    ck_assert_uint_gt(rig_stats().used_bytes, 8 * MIB);
    ck_assert_uint_eq(rig_stats().size_bytes, 64 * MIB);
    lift_limits();
    stream(500 * MIB);
    ck_assert_uint_eq(rig_stats().used_bytes, 64 * MIB);
}
END_TEST

START_TEST(full_pool_gives_way_to_a_later_limit)
{
    open_pool(64 * MIB);
    stream(64 * MIB);
    /* Hot pages in every mapping, and a pinned one in the last. */
    for (bufpool_page_id id = 0; id < next_page; id += 16) {
        bufpool_frame *frame = bufpool_page_find(rig.file, id);
        bufpool_frame_touch(frame, BUFPOOL_LOOKUP);
        rig_unpin(frame);
    }
    bufpool_frame *pinned = bufpool_page_find(rig.file, next_page - 1);
    page_fill(bufpool_frame_data(pinned), RIG_PAGE_SIZE, 0, 5);
    leave_room(RLIMIT_AS, 4 * MIB);
    stream(3 * MIB);
    ck_assert(host_can_map(40 * MIB));
    ck_assert_uint_eq(page_version(bufpool_frame_data(pinned), RIG_PAGE_SIZE, 0), 5);
    rig_unpin(pinned);
}
END_TEST

/* In a sandbox the pool cannot read the limit, so it meets a refusal. */
START_TEST(refusal_shrinks_the_pool_and_loses_no_dirty_page)
{
    enum { PAGES = 6000, BEFORE_LIMIT = 4000 };
    bufpool_sandbox_set(true);
    open_pool(64 * MIB);
    memory_store *store = memory_store_create(RIG_PAGE_SIZE, 1, PAGES, PAGES);
    rig.file = rig_add_file((bufpool_file_options){.store = &store->base});
    for (bufpool_page_id id = 0; id < PAGES; id++) {
        if (id == BEFORE_LIMIT)
            leave_room(RLIMIT_AS, 0);
        rig_write(id, 1);
    }
    ck_assert(host_can_map(8 * MIB));
    assert_ok(bufpool_file_close(rig.file));
    for (bufpool_page_id id = 0; id < PAGES; id++)
        assert_quietly(memory_store_version(store, id) == 1);
    memory_store_destroy(store);
}
END_TEST

START_TEST(with_no_memory_small_pages_make_way_for_large_ones)
{
    open_pool(64 * MIB);
    bufpool_file *large = rig_add_file((bufpool_file_options){.page_size = 65536});
    stream(MIB / 4);
    leave_room(RLIMIT_AS, MIB / 8); /* less than any mapping */
    bufpool_frame *frames[5];
    for (size_t i = 0; i < 4; i++)
        frames[i] = add(large);
    bufpool_status when_all_pinned = bufpool_page_add(large, next_page, 0, &frames[4]);
    lift_limits();
    assert_status(when_all_pinned, BUFPOOL_NO_MEMORY);
    frames[4] = add(large); /* beyond the reduced size */
    for (size_t i = 0; i < 5; i++)
        rig_unpin(frames[i]);
}
END_TEST

/* Pages stay mapped for as long as mincore accepts their addresses. */
static size_t count_mapped(void *const *pages, size_t count)
{
    size_t mapped = 0;
    for (size_t i = 0; i < count; i++) {
        char *page = (char *)pages[i] - (uintptr_t)pages[i] % (uintptr_t)getpagesize();
        mapped += mincore(page, 1, &(unsigned char){0}) == 0;
    }
    return mapped;
}

START_TEST(trimming_and_releasing_unmap_all_but_pinned_and_dirty_pages)
{
    enum { PAGES = 4096 };
    static void *pages[PAGES];
    open_pool(64 * MIB);
    for (size_t i = 0; i < PAGES; i++) {
        bufpool_frame *frame = add(rig.file);
        pages[i] = bufpool_frame_data(frame);
        assert_ok(bufpool_frame_unpin(frame, i == 1));
    }
    bufpool_frame *pinned = bufpool_page_find(rig.file, 0);
    bufpool_file_trim(rig.file);
    ck_assert_uint_eq(bufpool_file_resident(rig.file), 2);
    ck_assert(rig_has(0) && rig_has(1));
    bufpool_release_idle(rig.pool, UINT64_MAX);
    ck_assert_uint_eq(count_mapped(pages, PAGES), PAGES);
    bufpool_release_idle(rig.pool, 8 * MIB);
    ck_assert_uint_ge(count_mapped(pages, PAGES), PAGES * 3 / 8);
    bufpool_release_idle(rig.pool, 0);
    ck_assert_uint_le(count_mapped(pages, PAGES), 64);
    rig_unpin(pinned);
    rig_close();
    ck_assert_uint_eq(count_mapped(pages, PAGES), 0);
}
END_TEST

START_TEST(address_space_follows_use)
{
    open_pool(1024 * MIB);
    stream(RIG_PAGE_SIZE);
    size_t before = status_bytes("VmSize:");
    stream(MIB);
    ck_assert_uint_lt(status_bytes("VmSize:") - before, 2 * MIB);
    stream(32 * MIB);
    ck_assert_uint_lt(status_bytes("VmSize:") - before, 45 * MIB);
}
END_TEST

#ifndef __SANITIZE_ADDRESS__ /* which makes calls of its own */
#define ALLOW(name)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1),                                         \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

static void allow_only_listed_calls(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(mmap),
        ALLOW(munmap),
        ALLOW(mremap),
        ALLOW(mprotect),
        ALLOW(brk),
#ifndef __GLIBC__
        ALLOW(madvise), /* by musl's free */
#endif
        ALLOW(futex),
        ALLOW(exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)};
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    assert_quietly(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    assert_quietly(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

static void run_sandboxed_session(void)
{
    bufpool_sandbox_set(true);
    rig.store = memory_store_create(RIG_PAGE_SIZE, 1, RIG_PAGES, RIG_PAGES);
    allow_only_listed_calls();
    assert_ok(bufpool_create(&(bufpool_options){.size = 16 * MIB}, &rig.pool));
    rig.file = rig_add_file((bufpool_file_options){.store = &rig.store->base});
    for (bufpool_page_id id = 0; id < RIG_PAGES; id += 2)
        rig_write(id, 1);
    assert_ok(bufpool_flush(rig.pool));
    assert_quietly(rig_writes.pages == RIG_PAGES / 2);
    bufpool_prefetcher *prefetcher;
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
    assert_quietly(bufpool_prefetcher_request(prefetcher, (bufpool_page_id[]){1}, 1) == 0);
    bufpool_prefetcher_destroy(prefetcher);
    rig.file = rig_add_file((bufpool_file_options){0});
    stream(32 * MIB);
    assert_ok(bufpool_resize(rig.pool, MIB));
    bufpool_release_idle(rig.pool, 0);
    rig_close();
}

START_TEST(sandboxed_pool_makes_only_the_listed_calls)
{
    pid_t child = fork();
    if (!child) {
        run_sandboxed_session();
        _exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    ck_assert_int_eq(status, 0);
}
END_TEST
#endif

static int compare_numbers(const void *left, const void *right)
{
    return *(const int *)left - *(const int *)right;
}

START_TEST(sorting_agrees_with_qsort)
{
    uint64_t seed = 1;
    for (size_t count = 0; count < 300; count++) {
        int ours[300];
        int theirs[300];
        for (size_t i = 0; i < count; i++)
            ours[i] = theirs[i] = (int)random_below(&seed, 200);
        sort_items(ours, count, sizeof *ours, compare_numbers);
        qsort(theirs, count, sizeof *theirs, compare_numbers);
        assert_quietly(memcmp(ours, theirs, count * sizeof *ours) == 0);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, pool_leaves_room_under_a_limit_and_grows_without_it, 0, 3);
    tcase_add_test(tests, full_pool_gives_way_to_a_later_limit);
    tcase_add_test(tests, refusal_shrinks_the_pool_and_loses_no_dirty_page);
    tcase_add_test(tests, with_no_memory_small_pages_make_way_for_large_ones);
    tcase_add_test(tests, trimming_and_releasing_unmap_all_but_pinned_and_dirty_pages);
    tcase_add_test(tests, address_space_follows_use);
#ifndef __SANITIZE_ADDRESS__
    tcase_add_test(tests, sandboxed_pool_makes_only_the_listed_calls);
#endif
    tcase_add_test(tests, sorting_agrees_with_qsort);
}
