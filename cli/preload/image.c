#include "cli/preload/image.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#if __ELF_NATIVE_CLASS == 64
#define RELOCATED_SYMBOL ELF64_R_SYM
#else
#define RELOCATED_SYMBOL ELF32_R_SYM
#endif

const image *image_at(const void *address)
{
    Dl_info info;
    image *object;
    return dladdr1(address, &info, (void **)&object, RTLD_DL_LINKMAP) ? object : NULL;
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
    const image *object = image_at((const void *)image_of_program);
    while (object->l_prev)
        object = object->l_prev;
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

void *image_function(const image *object, const char *name)
{
    const ElfW(Sym) *symbols = table(object, DT_SYMTAB);
    const char *strings = table(object, DT_STRTAB);
    uint32_t i, end;
    for (find_candidates(object, name, &i, &end); i < end; i++)
        if (symbols[i].st_shndx != SHN_UNDEF && strcmp(strings + symbols[i].st_name, name) == 0)
            return pointer_to(object->l_addr + symbols[i].st_value);
    return NULL;
}

/* Whether the loader made that page read-only once it had relocated the image. */
static bool is_sealed(const image *object, uintptr_t page, uintptr_t page_size)
{
    Dl_info info;
    if (!dladdr(object->l_ld, &info))
        return false;
    const ElfW(Ehdr) *header = info.dli_fbase;
    const ElfW(Phdr) *segments = pointer_to((uintptr_t)header + header->e_phoff);
    for (int i = 0; i < header->e_phnum; i++) {
        uintptr_t start = object->l_addr + segments[i].p_vaddr;
        if (segments[i].p_type == PT_GNU_RELRO)
            return page + page_size > start && page + page_size <= start + segments[i].p_memsz;
    }
    return false;
}

static void overwrite(const image *object, uintptr_t slot, void *value)
{
    uintptr_t page_size = getauxval(AT_PAGESZ), page = slot & ~(page_size - 1);
    bool sealed = is_sealed(object, page, page_size);
    if (sealed && mprotect(pointer_to(page), page_size, PROT_READ | PROT_WRITE) != 0)
        return;
    *(void **)pointer_to(slot) = value;
    if (sealed)
        mprotect(pointer_to(page), page_size, PROT_READ);
}

void image_redirect(const image *object, const char *name, void *replacement)
{
    /* Calls are relocated by the first table, or with -fno-plt by one of the others. */
    const struct {
        int start, size;
        bool has_addends;
    } lists[] = {{DT_JMPREL, DT_PLTRELSZ, entry(object, DT_PLTREL) == DT_RELA},
                 {DT_RELA, DT_RELASZ, true},
                 {DT_REL, DT_RELSZ, false}};
    const ElfW(Sym) *symbols = table(object, DT_SYMTAB);
    const char *strings = table(object, DT_STRTAB);
    if (entry(object, DT_FLAGS) & DF_TEXTREL)
        return;
    for (size_t i = 0; i < sizeof lists / sizeof lists[0]; i++) {
        const char *start = table(object, lists[i].start);
        size_t size = entry(object, lists[i].size);
        size_t step = lists[i].has_addends ? sizeof(ElfW(Rela)) : sizeof(ElfW(Rel));
        for (size_t offset = 0; offset < size; offset += step) {
            const ElfW(Rel) *relocation = (const void *)(start + offset);
            size_t symbol = RELOCATED_SYMBOL(relocation->r_info);
            if (symbol && strcmp(strings + symbols[symbol].st_name, name) == 0)
                overwrite(object, object->l_addr + relocation->r_offset, replacement);
        }
    }
}
