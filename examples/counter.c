/* Counts how often it has been run, in one page of a store in the folder that you name.
 *
 *   cc -Ibufpool examples/counter.c build/libbufpool.a -pthread -o counter && ./counter counts */
#include "bufpool.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static void check(bufpool_status status)
{
    if (status != BUFPOOL_OK) {
        fprintf(stderr, "counter: %s\n", bufpool_error_message());
        exit(1);
    }
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: counter FOLDER\n");
        return 2;
    }

    bufpool_store *store;
    bufpool_status status = bufpool_store_create(argv[1], &store);
    check(status == BUFPOOL_EXISTS ? bufpool_store_open(argv[1], &store) : status);

    bufpool *pool;
    bufpool_file *file;
    check(bufpool_create(&(bufpool_options){.size = 1 << 20}, &pool));
    check(
        bufpool_file_open(pool, &(bufpool_file_options){.page_size = 4096, .store = store}, &file));

    bufpool_page_id id = BUFPOOL_PAGE_ID(0, 0);
    bufpool_frame *frame;
    status = bufpool_page_fetch(file, id, BUFPOOL_EXCLUSIVE, BUFPOOL_LOOKUP, &frame);
    check(status == BUFPOOL_PAST_END ? bufpool_page_new(file, 0, &id, &frame) : status);
    uint64_t runs = ++*(uint64_t *)bufpool_frame_data(frame);
    check(bufpool_frame_unpin(frame, true));

    check(bufpool_file_sync(file));
    check(bufpool_destroy(pool));
    bufpool_store_close(store);
    printf("%" PRIu64 "\n", runs);
    return 0;
}
