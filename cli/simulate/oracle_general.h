/* libCacheSim's binary traces. A record has, little-endian: a time (32 bits), an object (64), its
 * size (32), and the place of its next request (64), which is -1 or INT64_MAX if there is none. */
#ifndef CLI_SIMULATE_ORACLE_GENERAL_H
#define CLI_SIMULATE_ORACLE_GENERAL_H

#include "cli/simulate/requests.h"

#define ORACLE_GENERAL_RECORD_BYTES 24

/* Whether a file that starts with these bytes seems to be one. */
bool oracle_general_recognise(const uint8_t *bytes, size_t size);

/* Adds a request for each record. Returns how many bytes were whole and plausible records. */
size_t oracle_general_decode(const uint8_t *bytes, size_t size, requests *list);

#endif
