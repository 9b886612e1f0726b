/* A size or a share is refused with a message, or means what it means to strtod. */
#include "bufpool/base/memory_limit.h"
#include "bufpool/base/size.h"
#include "bufpool/store/manifest.h"
#include "tests/fuzz/fuzz.h"

#include <ctype.h>

static void compare_with_strtod(const char *text, uint64_t bytes)
{
    char *rest;
    double expected = strtod(text, &rest);
    rest += strspn(rest, " \t\r\n");
    static const char letters[] = "kmgt";
    const char *letter = *rest ? strchr(letters, tolower((unsigned char)*rest)) : NULL;
    double unit = letter ? (double)(UINT64_C(1) << 10 * (letter - letters + 1)) : 1;
    if (*rest == '%') {
        require(expected > 0 && bytes <= memory_limit());
        unit = (double)memory_limit() / 100;
    }
    /* Fractions count to six places. */
    double error = expected * unit - (double)bytes;
    double tolerance = 1 + unit / 1e6 + (double)bytes / 1e12;
    require(error <= tolerance && -error <= tolerance);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = text_of(data, size);
    uint64_t bytes;
    if (size_or_share_parse(text, &bytes) == BUFPOOL_OK)
        compare_with_strtod(text, bytes);
    else
        require(strstr(bufpool_error_message(), "size"));
    if (segment_size_parse(text, &bytes) == BUFPOOL_OK)
        require(bytes > 0 && bytes <= SEGMENT_SIZE_MOST && bytes % SEGMENT_SIZE_UNIT == 0);
    free(text);
    return 0;
}
