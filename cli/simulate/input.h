/* The bytes of a file or of standard input ("-"), gunzipped if need be. Failures are printed. */
#ifndef CLI_SIMULATE_INPUT_H
#define CLI_SIMULATE_INPUT_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

typedef struct input input;

/* Returns NULL on failure. */
input *input_open(const char *path);
void input_close(input *self);

/* Returns less than `size` only at the end, and -1 on failure. */
ssize_t input_read(input *self, void *buffer, unsigned size);

/* Whether opening it again gives the same bytes, as it does not for a pipe. */
bool input_can_be_read_twice(const char *path);

/* Passes over as many whole units as lie in a hole of the file. Returns their size. */
uint64_t input_skip_hole(input *self, uint64_t unit);

/* The name is for messages. Standard input's path is NULL. */
const char *input_name(const input *self);
const char *input_path(const input *self);
bool input_is_gzipped(const input *self);

/* Shows how much of the file has been read. */
void input_show_progress(const input *self, const char *label);

#endif
