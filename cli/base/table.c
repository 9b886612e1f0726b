#include "cli/base/table.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

struct table {
    const char *alignment;
    size_t columns, count;
    char **cells;
    int widths[];
};

table *table_create(const char *alignment)
{
    size_t columns = strlen(alignment);
    table *grid = must_have(calloc(1, sizeof *grid + columns * sizeof grid->widths[0]));
    grid->alignment = alignment;
    grid->columns = columns;
    return grid;
}

void table_free(table *grid)
{
    for (size_t i = 0; i < grid->count; i++)
        free(grid->cells[i]);
    free(grid->cells);
    free(grid);
}

static int character_count(const char *utf8)
{
    int count = 0;
    for (; *utf8; utf8++)
        count += (*utf8 & 0xC0) != 0x80;
    return count;
}

void table_cell(table *grid, const char *format, ...)
{
    char *text;
    va_list values;
    va_start(values, format);
    int length = vasprintf(&text, format, values);
    va_end(values);
    text = must_have(length < 0 ? NULL : text);

    int *width = &grid->widths[grid->count % grid->columns];
    if (*width < character_count(text))
        *width = character_count(text);
    grid->cells = must_have(reallocarray(grid->cells, grid->count + 1, sizeof *grid->cells));
    grid->cells[grid->count++] = text;
}

const char *count_text(uint64_t count, char grouped[COUNT_TEXT_LENGTH])
{
    char digits[COUNT_TEXT_LENGTH];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    int used = 0;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            grouped[used++] = ',';
        grouped[used++] = digits[i];
    }
    grouped[used] = '\0';
    return grouped;
}

void table_count(table *grid, uint64_t count)
{
    char grouped[COUNT_TEXT_LENGTH];
    table_cell(grid, "%s", count_text(count, grouped));
}

void table_cells(table *grid, const char *texts)
{
    do {
        int length = (int)strcspn(texts, "|");
        table_cell(grid, "%.*s", length, texts);
        texts += length;
    } while (*texts++);
}

const char *table_alignment(const table *grid)
{
    return grid->alignment;
}

const char *table_text(const table *grid, size_t cell)
{
    return cell < grid->count ? grid->cells[cell] : NULL;
}

void table_print(const table *grid, FILE *out)
{
    progress_clear();
    int blanks = 0; /* held back, so that no line ends in them */
    for (size_t i = 0; i < grid->count; i++) {
        size_t column = i % grid->columns;
        int padding = grid->widths[column] - character_count(grid->cells[i]);
        int before = grid->alignment[column] == 'r' ? padding : 0;
        blanks += before;
        if (*grid->cells[i]) {
            fprintf(out, "%*s%s", blanks, "", grid->cells[i]);
            blanks = 0;
        }
        blanks += padding - before + 2;
        if (column + 1 == grid->columns) {
            fputc('\n', out);
            blanks = 0;
        }
    }
}

void table_print_markdown(const table *grid, FILE *out)
{
    for (size_t i = 0; i < grid->count; i++) {
        fprintf(out, "| %s %s", grid->cells[i], (i + 1) % grid->columns ? "" : "|\n");
        if (i + 1 == grid->columns) {
            for (const char *side = grid->alignment; *side; side++)
                fputs(*side == 'r' ? "|--:" : "|---", out);
            fputs("|\n", out);
        }
    }
}

const char *size_text(uint64_t bytes, char text[SIZE_TEXT_LENGTH])
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double amount = (double)bytes;
    size_t unit = 0;
    for (; amount >= 1024; unit++)
        amount /= 1024;
    snprintf(text, SIZE_TEXT_LENGTH, "%.*f %s", unit > 0, amount, units[unit]);
    return text;
}
