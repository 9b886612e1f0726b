#include "cli/simulate/trace_file.h"

#include "bufpool/base/memory_limit.h"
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
#include <sys/resource.h>
#include <unistd.h>

/* Its key, its flag and the place of its next use. */
#define KEPT_REQUEST_BYTES 13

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
    else if (!self->piece.count)
        self->offset += input_skip_hole(self->source, sizeof self->piece);
    return !problem;
}

static uint64_t most_kept_requests(void)
{
    uint64_t memory = memory_limit();
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur < memory)
        memory = limit.rlim_cur;
    uint64_t fitting = memory / KEPT_REQUEST_BYTES;
    return fitting < MOST_KEPT_REQUESTS ? fitting : MOST_KEPT_REQUESTS;
}

static bool read_trace(requests *list, const trace_source *from, bool keep, uint64_t most,
                       requests_consumer *consume, void *context)
{
    reader self = {
        .from = from, .source = input_open(from->path), .text.reader.choice = from->column};
    if (!self.source)
        return false;
    const char *name = self.text.reader.file_name = input_name(self.source);
    bool good = true;
    uint64_t total = 0;
    while (good && !self.ended) {
        size_t first = list->count;
        good = read_piece(&self, list);
        total += list->count - first;
        if (good && total > most) {
            command_fail(
                "%s is too long for opt and --html, which keep it in memory: here they take "
                "%" PRIu64 " requests at most",
                name, most);
            good = false;
        }
        if (good && consume)
            consume(context, list, first);
        if (!keep)
            list->count = 0;
        input_show_progress(self.source, consume ? "replaying" : "reading");
    }
    if (good && !total)
        command_fail("%s holds no page requests", name);
    input_close(self.source);
    return good && total;
}

bool requests_read(requests *list, const trace_source *from, bool keep, requests_consumer *consume,
                   void *context)
{
    return read_trace(list, from, keep, keep ? most_kept_requests() : UINT64_MAX, consume, context);
}

bool requests_check(const trace_source *from, bool keep)
{
    requests batch = {0};
    bool good =
        !input_can_be_read_twice(from->path) ||
        read_trace(&batch, from, false, keep ? most_kept_requests() : UINT64_MAX, NULL, NULL);
    requests_free(&batch);
    return good;
}
