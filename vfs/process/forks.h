/* Carries the pool and the list of shared files across fork(). */
#ifndef VFS_PROCESS_FORKS_H
#define VFS_PROCESS_FORKS_H

#include "bufpool/bufpool.h"

/* Call once. A child that finds the pool in mid-change calls `replace_pool`. */
bufpool_status forks_watch(void (*replace_pool)(void));

#endif
