#include "vfs/lower/parents.h"
#include "vfs/lower/unix_vfs.h"

#include <stdlib.h>
#include <string.h>

#define PAGER_WORDS 64
#define NAME_MARGIN 4 /* the zeros on both sides of the names */

/* SQLite keeps a pointer to its pager before a database's names, and the pager points to the file.
 * Every word of this one does, so that field may lie anywhere. */
typedef struct parent_names {
    sqlite3_file *pager[PAGER_WORDS];
    void *pager_pointer;
    char text[];
} parent_names;

void *parent_names_create(const char *name, sqlite3_file *file, const char **copy)
{
    const char *wal = sqlite3_filename_wal(name);
    size_t length = (size_t)(wal - name) + strlen(wal);
    parent_names *names = calloc(1, sizeof *names + length + 2 * NAME_MARGIN);
    if (!names)
        return NULL;
    for (size_t i = 0; i < PAGER_WORDS; i++)
        names->pager[i] = file;
    names->pager_pointer = names->pager;
    *copy = memcpy(names->text + NAME_MARGIN, name, length + 1);
    return names;
}

static bool names_lead_to_their_file(void)
{
    static const char model[] = "\0\0\0\0a\0\0a-journal\0a-wal\0";
    sqlite3_file file;
    const char *copy;
    void *names = parent_names_create(model + NAME_MARGIN, &file, &copy);
    bool leads = names && sqlite3_database_file_object(sqlite3_filename_wal(copy)) == &file;
    free(names);
    return leads;
}

/* SQLite3 Multiple Ciphers patches SQLite, which encrypts a WAL frame only if the pager's file has
 * the cipher's methods. */
bool parent_must_be_on_top(const sqlite3_vfs *parent)
{
    static const char ciphers[] = "multipleciphers";
    return !unix_is_vfs(parent) && (strncmp(parent->zName, ciphers, sizeof ciphers - 1) == 0 ||
                                    !names_lead_to_their_file());
}

/* A pragma that a later SQLite adds only makes a handle step aside. */
bool parent_owns_pragma(const char *name)
{
    static const char known[] =
        " analysis_limit application_id auto_vacuum automatic_index busy_timeout cache_size"
        " cache_spill case_sensitive_like cell_size_check checkpoint_fullfsync collation_list"
        " compile_options count_changes data_version database_list default_cache_size"
        " defer_foreign_keys empty_result_callbacks encoding foreign_key_check foreign_key_list"
        " foreign_keys freelist_count full_column_names fullfsync function_list hard_heap_limit"
        " ignore_check_constraints incremental_vacuum index_info index_list index_xinfo"
        " integrity_check journal_mode journal_size_limit legacy_alter_table legacy_file_format"
        " locking_mode max_page_count mmap_size module_list optimize page_count page_size"
        " pragma_list query_only quick_check read_uncommitted recursive_triggers"
        " reverse_unordered_selects schema_version secure_delete short_column_names shrink_memory"
        " soft_heap_limit synchronous table_info table_list table_xinfo temp_store"
        " temp_store_directory threads trusted_schema user_version wal_autocheckpoint"
        " wal_checkpoint writable_schema ";
    char word[64];
    sqlite3_snprintf(sizeof word, word, " %s ", name);
    return !strcasestr(known, word);
}
