#include "cli/simulate/trace_file.h"

#include "bufpool/policy/key_index.h"
#include "bufpool/trace.h"
#include "cli/base/command.h"
#include "cli/simulate/input.h"
#include "cli/simulate/other_formats.h"
#include "cli/simulate/text_trace.h"

#include <endian.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static bool is_all_zeros(const void *bytes, size_t size)
{
    static const trace_block zeros;
    return memcmp(bytes, &zeros, size) == 0;
}

static bool has_magic(const trace_block *block, size_t size)
{
    return size >= TRACE_MAGIC_SIZE && memcmp(block->magic, TRACE_MAGIC, TRACE_MAGIC_SIZE) == 0;
}

/* Returns what is wrong with the block, or NULL. */
static const char *decode_block(requests *list, const trace_block *block, size_t size)
{
    const size_t header_size = offsetof(trace_block, requests);
    if (is_all_zeros(block, size))
        return NULL;
    if (size < header_size)
        return "is cut short";
    if (has_magic(block, size) && block->version > TRACE_VERSION)
        return "was recorded by a newer bufpool";
    uint64_t count = le64toh(block->count);
    if (!has_magic(block, size) || count > TRACE_BLOCK_REQUESTS)
        return "is damaged";
    if (size < header_size + count * sizeof block->requests[0])
        return "is cut short";

    for (size_t i = 0; i < count; i++) {
        uint64_t details = le64toh(block->requests[i].page_and_details);
        uint64_t page_size = UINT64_C(1) << (details >> 48 & 31);
        if (list->page_size < page_size)
            list->page_size = page_size;
        requests_add(list,
                     key_hash(le64toh(block->requests[i].file)) + BUFPOOL_PAGE_NUMBER(details),
                     (details >> 56) & TRACE_FLAG_REPEAT);
    }
    return NULL;
}

typedef struct reader {
    const trace_source *from;
    input *source;
    uint64_t offset;
    bool ours, ended;
    text_trace text;
    trace_block piece;
} reader;

/* From the first piece. Returns false if the file cannot be read as it was asked to be. */
static bool recognise(reader *self, size_t size)
{
    self->ours = size && (has_magic(&self->piece, size) || is_all_zeros(&self->piece, size));
    if (!self->ours)
        return !other_format_refuse(self->source, (const uint8_t *)&self->piece, size,
                                    self->from->piped_command);
    if (!self->from->column.name && !self->from->column.number)
        return true;
    command_fail("%s is from 'bufpool trace', and has no columns: leave out --column",
                 input_name(self->source));
    return false;
}

static bool read_piece(reader *self, requests *list)
{
    ssize_t got = input_read(self->source, &self->piece, sizeof self->piece);
    if (got < 0)
        return false;
    size_t size = (size_t)got;
    self->ended = size < sizeof self->piece;
    if (self->offset == 0 && !recognise(self, size))
        return false;
    self->offset += size;
    if (!self->ours)
        return text_trace_parse(&self->text, (const uint8_t *)&self->piece, size, self->ended,
                                list);

    const char *problem = decode_block(list, &self->piece, size);
    if (problem)
        command_fail("%s %s: see the block at byte %" PRIu64, input_name(self->source), problem,
                     self->offset - size);
    return !problem;
}

bool requests_read(requests *list, const trace_source *from, bool keep, requests_consumer *consume,
                   void *context)
{
    reader self = {
        .from = from, .source = input_open(from->path), .text.reader.choice = from->column};
    if (!self.source)
        return false;
    const char *name = self.text.reader.file_name = input_name(self.source);
    bool good = true, empty = true;
    while (good && !self.ended) {
        size_t first = list->count;
        good = read_piece(&self, list);
        empty = empty && !list->count;
        if (good && list->count > MOST_KEPT_REQUESTS) {
            command_fail("%s is too long for the optimum, which takes %" PRIu32 " requests at most",
                         name, MOST_KEPT_REQUESTS);
            good = false;
        }
        if (good && consume)
            consume(context, list, first);
        if (!keep)
            list->count = 0;
        input_show_progress(self.source);
    }
    if (good && empty)
        command_fail("%s holds no page requests", name);
    input_close(self.source);
    return good && !empty;
}
