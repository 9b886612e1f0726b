/* Living in a program that was built with a sanitizer. */
#ifndef CLI_PRELOAD_SANITIZERS_H
#define CLI_PRELOAD_SANITIZERS_H

/* AddressSanitizer's shared runtime ends the program unless it is the first library, lest an
 * earlier one hide its malloc. The preloaded library hides none of its functions. */
#define ASAN_ALLOW_PRELOAD "verify_asan_link_order=0"

#endif
