/* The CRC-32 of zlib and PNG. */
#ifndef BUFPOOL_STORE_CHECKSUM_H
#define BUFPOOL_STORE_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

uint32_t checksum_of(const void *data, size_t length);

#endif
