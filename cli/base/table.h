/* Aligned tables. They are also valid Markdown on request. */
#ifndef CLI_BASE_TABLE_H
#define CLI_BASE_TABLE_H

#include <stdint.h>
#include <stdio.h>

typedef struct table table;

/* `alignment` has an 'l' or an 'r' for each column. The first row is the heading. */
table *table_create(const char *alignment);
void table_free(table *grid);

/* Each adds the next cell, row by row. A count is written as 1,234,567. */
void table_cell(table *grid, const char *format, ...) __attribute__((format(printf, 2, 3)));
void table_count(table *grid, uint64_t count);

/* Adds a cell for each part of "one|two|three". */
void table_cells(table *grid, const char *texts);

/* For other renderings. Cells are numbered row by row; past the last, the text is NULL. */
const char *table_alignment(const table *grid);
const char *table_text(const table *grid, size_t cell);

void table_print(const table *grid, FILE *out);
void table_print_markdown(const table *grid, FILE *out);

/* Writes a count as "1,234,567", and returns `grouped`. */
#define COUNT_TEXT_LENGTH 32
const char *count_text(uint64_t count, char grouped[COUNT_TEXT_LENGTH]);

/* Writes a size as "812 B" or "10.5 MiB", and returns `text`. */
#define SIZE_TEXT_LENGTH 16
const char *size_text(uint64_t bytes, char text[SIZE_TEXT_LENGTH]);

#endif
