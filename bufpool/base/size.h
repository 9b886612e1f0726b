#ifndef BUFPOOL_BASE_SIZE_H
#define BUFPOOL_BASE_SIZE_H

#include "bufpool/bufpool.h"

/* As bufpool_size_parse, but also takes a share of memory_limit(), such as "25%" or "12.5%". */
bufpool_status size_or_share_parse(const char *text, uint64_t *bytes);

#endif
