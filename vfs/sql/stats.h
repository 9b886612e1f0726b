/* bufpool_stats and bufpool_advice. */
#ifndef VFS_SQL_STATS_H
#define VFS_SQL_STATS_H

#include "vfs/sql/table.h"

extern const sql_table sql_stats_table, sql_advice_table;

#endif
