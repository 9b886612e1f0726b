#include "cli/base/file_format.h"

#include <string.h>

static const file_format packed[] = {
    {"compressed with xz", "xz -dc", NULL, FILE_MAGIC(0, "\xfd\x37zXZ\0")},
    {"compressed with zstd", "zstd -dc", NULL, FILE_MAGIC(0, "\x28\xb5\x2f\xfd")},
    {"compressed with zstd", "zstd -dc", NULL, FILE_MAGIC(0, "\x50\x2a\x4d\x18")}, /* by pzstd */
    {"compressed with bzip2", "bzip2 -dc", NULL, FILE_MAGIC(0, "BZh")},
    {"compressed with lz4", "lz4 -dc", NULL, FILE_MAGIC(0, "\x04\x22\x4d\x18")},
    {"compressed with gzip", "gzip -dc", NULL, FILE_MAGIC(0, "\x1f\x8b")},
    {"a zip archive", "unzip -p", "funzip", FILE_MAGIC(0, "PK\3\4")},
    {"a tar archive", "tar --force-local -xOf", "tar -xO", FILE_MAGIC(257, "ustar\0")},
    {"a tar archive", "tar --force-local -xOf", "tar -xO", FILE_MAGIC(257, "ustar  \0")},
    {0},
};

const file_format *file_format_among(const file_format *formats, const void *bytes, size_t size)
{
    for (const file_format *one = formats; one->magic; one++)
        if (size >= one->offset + one->magic_size &&
            memcmp((const char *)bytes + one->offset, one->magic, one->magic_size) == 0)
            return one;
    return NULL;
}

const file_format *file_format_packed(const void *bytes, size_t size)
{
    return file_format_among(packed, bytes, size);
}
