/* What the libFuzzer targets share. Each fuzz_NAME.c starts from the lines of seeds/NAME.txt. */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(condition) ((condition) ? (void)0 : abort())

/* The input as a string, in a block of just its size so that a read past the end is caught. */
static inline char *text_of(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    require(text);
    return text;
}

#endif
