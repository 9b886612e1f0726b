/* Any file is refused as a trace, or gives requests, whichever column is chosen. */
#include "cli/simulate/requests.h"
#include "cli/simulate/trace_file.h"
#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int file = memfd_create("trace", 0);
    require(file >= 0 && write(file, data, size) == (ssize_t)size);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    static const column_choice columns[] = {{0}, {.number = 2}, {.name = "page"}};
    for (size_t i = 0; i < sizeof columns / sizeof *columns; i++) {
        requests list = {0};
        if (requests_read(&list, &(trace_source){path, columns[i], "simulate"}, true, NULL, NULL))
            require(list.count > 0 && list.count <= list.room);
        requests_free(&list);
    }
    close(file);
    return 0;
}
