#include "cli/simulate/titles.h"

#include "cli/simulate/fields.h"

/* Two titles may have as many words as each other, which does not make them a table. */
static bool are_one_table(line_shape upper, line_shape lower)
{
    if (upper.separator != lower.separator || upper.count != lower.count)
        return false;
    if (lower.filled < 2 || upper.filled < lower.filled)
        return false;
    return lower.separator != FIELDS_BLANKS || upper.has_number || lower.has_number;
}

void titles_look_at(titles *self, line_shape line)
{
    if (self->ended)
        return;
    line_shape above = self->previous;
    self->previous = line;
    self->ended = are_one_table(above, line) || (line.has_number && !line.has_letter);
    bool above_has_names = above.has_letter && !above.has_number;
    if (self->ended && above_has_names && line.has_number && above.count >= line.filled)
        self->header_line_number = above.line_number;
}
