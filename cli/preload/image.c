#include "cli/preload/image.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

const image *image_at(const void *address)
{
#ifndef __GLIBC__
    /* musl gives the very string that is the image's name. */
    Dl_info info;
    const image *object = dladdr(address, &info) ? image_of_program() : NULL;
    while (object && object->l_name != info.dli_fname)
        object = object->l_next;
    return object;
#elif __GLIBC_MINOR__ >= 35
    struct dl_find_object found;
    return _dl_find_object((void *)address, &found) == 0 ? found.dlfo_link_map : NULL;
#else
    Dl_info info;
    image *object;
    return dladdr1(address, &info, (void **)&object, RTLD_DL_LINKMAP) ? object : NULL;
#endif
}

const image *image_of_preload(void)
{
    return image_at((const void *)image_of_preload);
}

const char *image_file(const image *object)
{
    return *object->l_name ? object->l_name : "/proc/self/exe";
}

void *image_keep(const image *object)
{
    return object && *object->l_name ? dlopen(object->l_name, RTLD_LAZY | RTLD_NOLOAD) : NULL;
}

uint64_t image_path_hash(const image *object)
{
    uint64_t hash = 1;
    for (const char *next = object->l_name; *next; next++)
        hash = hash * 1000003 + (unsigned char)*next;
    return hash;
}

static void *pointer_to(uintptr_t address)
{
    return (void *)address; /* NOLINT(performance-no-int-to-ptr) */
}

/* An entry of the dynamic section, or 0. */
static uintptr_t entry(const image *object, int tag)
{
    for (const ElfW(Dyn) *item = object->l_ld; item && item->d_tag != DT_NULL; item++)
        if (item->d_tag == tag)
            return item->d_un.d_val;
    return 0;
}

const image *image_of_program(void)
{
#ifdef __GLIBC__
    const image *object = image_of_preload();
    while (object->l_prev)
        object = object->l_prev;
#else
    const image *object = NULL;
    dlinfo(dlopen(NULL, RTLD_LAZY), RTLD_DI_LINKMAP, (void *)&object);
#endif
    return object;
}

const void *image_namespaces(void)
{
    return pointer_to(entry(image_of_program(), DT_DEBUG));
}

/* The loader has added the base to these entries, unless the section is read-only. */
static const void *table(const image *object, int tag)
{
    uintptr_t address = entry(object, tag);
    return pointer_to(address && address < object->l_addr ? address + object->l_addr : address);
}

const char *image_soname(const image *object)
{
    const char *strings = table(object, DT_STRTAB);
    return strings ? strings + entry(object, DT_SONAME) : "";
}

/* The range of symbols that may have that name. */
static void find_candidates(const image *object, const char *name, uint32_t *first, uint32_t *end)
{
    const struct {
        uint32_t bucket_count, first_symbol, filter_words, filter_shift;
        ElfW(Addr) filter[];
    } *hashed = table(object, DT_GNU_HASH);
    *first = *end = 0;
    if (!hashed) {
        const Elf_Symndx *older = table(object, DT_HASH);
        *end = older ? older[1] : 0;
        return;
    }
    uint32_t hash = 5381;
    for (; *name; name++)
        hash = hash * 33 + (unsigned char)*name;
    const uint32_t *buckets = (const uint32_t *)(hashed->filter + hashed->filter_words);
    const uint32_t *chains = buckets + hashed->bucket_count;
    *first = *end = hashed->bucket_count ? buckets[hash % hashed->bucket_count] : 0;
    for (bool is_last = *first == 0; !is_last; ++*end)
        is_last = chains[*end - hashed->first_symbol] & 1;
}

static const ElfW(Sym) * find_among(const image *object, const char *name, uint32_t i, uint32_t end)
{
    const ElfW(Sym) *symbols = table(object, DT_SYMTAB);
    const char *strings = table(object, DT_STRTAB);
    for (; i < end; i++)
        if (strcmp(strings + symbols[i].st_name, name) == 0)
            return &symbols[i];
    return NULL;
}

static const ElfW(Sym) * find_hashed(const image *object, const char *name)
{
    uint32_t first, end;
    find_candidates(object, name, &first, &end);
    return find_among(object, name, first, end);
}

void *image_function(const image *object, const char *name)
{
    const ElfW(Sym) *found = find_hashed(object, name);
    return found && found->st_shndx != SHN_UNDEF ? pointer_to(object->l_addr + found->st_value)
                                                 : NULL;
}

bool image_imports(const image *object, const char *name)
{
    const ElfW(Sym) *found = find_hashed(object, name);
    const uint32_t *hashed = table(object, DT_GNU_HASH);
    if (found || !hashed)
        return found && found->st_shndx == SHN_UNDEF;
    /* The newer kind of table leaves most imports out, and says how many come before its own
     * symbols. An empty one does not, and then all the image's names are those of imports. */
    uint32_t unhashed = hashed[1];
    if (unhashed > 1)
        return find_among(object, name, 0, unhashed) != NULL;
    return memmem(table(object, DT_STRTAB), entry(object, DT_STRSZ), name, strlen(name) + 1);
}
