/* bufpool_files and bufpool_pages. */
#ifndef VFS_SQL_FILES_H
#define VFS_SQL_FILES_H

#include "vfs/sql/table.h"

extern const sql_table sql_files_table, sql_pages_table;

#endif
