#include "cli/simulate/trace_file.h"

#include "bufpool/base/memory_limit.h"
#include "bufpool/policy/key_index.h"
#include "bufpool/trace.h"
#include "cli/base/command.h"
#include "cli/simulate/input.h"
#include "cli/simulate/oracle_general.h"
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
#define TEXT_SLICE_BYTES 16
#define BATCH_REQUESTS 65536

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
    requests *list;
    bool keep;
    uint64_t most, total;
    requests_consumer *consume;
    void *context;
    size_t delivered; /* of the list's requests */
    uint64_t offset;
    bool ours, ended;
    text_trace text;
    trace_block piece;
} reader;

/* From the first piece. Returns false if the file cannot be read as it was asked to be. */
static bool recognise(reader *self, size_t size)
{
    const trace_source *from = self->from;
    const uint8_t *bytes = (const uint8_t *)&self->piece;
    self->ours = size && (has_magic(&self->piece, size) ||
                          (!from->format && is_all_zeros(&self->piece, size)));
    if (self->ours && (from->format || from->column.name || from->column.number)) {
        command_fail("%s is from 'bufpool trace', and has no columns: leave out --%s",
                     input_name(self->source), from->format ? "format" : "column");
        return false;
    }
    if (self->ours)
        return true;
    if (other_format_refuse(self->source, bytes, size, from->format, from->piped_command))
        return false;
    return from->format == FORMAT_ORACLE_GENERAL || text_trace_look_ahead(&self->text, bytes, size);
}

static bool deliver(reader *self)
{
    self->total += self->list->count - self->delivered;
    if (self->total > self->most) {
        command_fail("%s is too long for opt and --html, which keep it in memory: here they take "
                     "%" PRIu64 " requests at most",
                     input_name(self->source), self->most);
        return false;
    }
    if (self->consume)
        self->consume(self->context, self->list, self->delivered);
    if (!self->keep)
        self->list->count = 0;
    self->delivered = self->list->count;
    return true;
}

/* A short row can stand for many requests, so they cannot all wait for the end of the piece. */
static bool take_text(reader *self, size_t size)
{
    const uint8_t *bytes = (const uint8_t *)&self->piece;
    for (; size > TEXT_SLICE_BYTES; bytes += TEXT_SLICE_BYTES, size -= TEXT_SLICE_BYTES) {
        if (!text_trace_parse(&self->text, bytes, TEXT_SLICE_BYTES, false, self->list))
            return false;
        if (self->list->count - self->delivered >= BATCH_REQUESTS && !deliver(self))
            return false;
    }
    return text_trace_parse(&self->text, bytes, size, self->ended, self->list);
}

static bool take_records(reader *self, size_t size)
{
    size_t left = size - oracle_general_decode((const uint8_t *)&self->piece, size, self->list);
    if (left)
        command_fail("%s %s: see the %d-byte record at byte %" PRIu64, input_name(self->source),
                     left < ORACLE_GENERAL_RECORD_BYTES ? "is cut short"
                                                        : "is damaged, or is not oracle-general",
                     ORACLE_GENERAL_RECORD_BYTES, self->offset - left);
    else
        self->offset += input_skip_hole(self->source, ORACLE_GENERAL_RECORD_BYTES);
    return !left;
}

static bool take_block(reader *self, size_t size)
{
    const char *problem = decode_block(self->list, &self->piece, size);
    if (problem)
        command_fail("%s %s: see the block at byte %" PRIu64, input_name(self->source), problem,
                     self->offset - size);
    else if (!self->piece.count)
        self->offset += input_skip_hole(self->source, sizeof self->piece);
    return !problem;
}

static bool read_piece(reader *self)
{
    bool has_records = self->from->format == FORMAT_ORACLE_GENERAL;
    unsigned wanted = sizeof self->piece;
    if (has_records)
        wanted -= wanted % ORACLE_GENERAL_RECORD_BYTES;
    ssize_t got = input_read(self->source, &self->piece, wanted);
    if (got < 0)
        return false;
    size_t size = (size_t)got;
    self->ended = size < wanted;
    if (self->offset == 0 && !recognise(self, size))
        return false;
    self->offset += size;
    if (has_records)
        return take_records(self, size);
    return self->ours ? take_block(self, size) : take_text(self, size);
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
    reader self = {.from = from,
                   .source = input_open(from->path),
                   .list = list,
                   .keep = keep,
                   .most = most,
                   .consume = consume,
                   .context = context,
                   .delivered = list->count,
                   .text.reader = {.choice = from->column, .format = from->format}};
    if (!self.source)
        return false;
    const char *name = self.text.reader.file_name = input_name(self.source);
    bool good = true;
    while (good && !self.ended) {
        good = read_piece(&self) && deliver(&self);
        input_show_progress(self.source, consume ? "replaying" : "reading");
    }
    if (good && !self.total)
        command_fail("%s holds no page requests", name);
    else if (good && self.text.reader.likeness && !list->only_counts)
        command_fail("warning: %s %s. If it is not one, --format text ends this warning.", name,
                     self.text.reader.likeness);
    input_close(self.source);
    return good && self.total;
}

bool requests_read(requests *list, const trace_source *from, bool keep, requests_consumer *consume,
                   void *context)
{
    return read_trace(list, from, keep, keep ? most_kept_requests() : UINT64_MAX, consume, context);
}

bool requests_check(const trace_source *from, bool keep)
{
    requests counter = {.only_counts = true};
    return !input_can_be_read_twice(from->path) ||
           read_trace(&counter, from, false, keep ? most_kept_requests() : UINT64_MAX, NULL, NULL);
}
