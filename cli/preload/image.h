/* A loaded program or library. Unlike dlopen and dlsym, these functions (but for image_keep) run no
 * constructor, allocate nothing and leave dlerror alone. From glibc 2.35 they take no lock. */
#ifndef CLI_PRELOAD_IMAGE_H
#define CLI_PRELOAD_IMAGE_H

#include <link.h>
#include <stdbool.h>
#include <stdint.h>

/* Its l_name is "" for the main program. */
typedef struct link_map image;

/* The image that holds `address`, or NULL. */
const image *image_at(const void *address);

/* This library. */
const image *image_of_preload(void);

/* The head of the list of the program's namespace. */
const image *image_of_program(void);

/* The loader's list of namespaces, as a debugger finds it: an r_debug_extended. May be NULL. */
const void *image_namespaces(void);

/* A new handle, which keeps it loaded. NULL for the main program. */
void *image_keep(const image *object);

/* A path at which its file can be opened. */
const char *image_file(const image *object);

/* Stands for its path, also once it has been unloaded. */
uint64_t image_path_hash(const image *object);

/* The name that it was linked under, or "". */
const char *image_soname(const image *object);

/* The function that the image itself exports under that name, or NULL. */
void *image_function(const image *object, const char *name);
#define IMAGE_FUNCTION(object, function) ((__typeof__(function) *)image_function(object, #function))

/* Whether it needs that function from another image. It may rarely say so in error. */
bool image_imports(const image *object, const char *name);

#endif
