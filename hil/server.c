/* Words on the wire are little-endian, as they are on every board that this runs on. */
#include "server.h"

#include <string.h>

#include "board.h"
#include "frame.h"
#include "rows.h"
#include "runner.h"
#include "samples.h"
#include "store.h"
#include "versions.h"

enum { ROW_WORDS = MOST_MESSAGE / 4 };
enum { HELLO, WRITE, READ, RUN, CYCLE };
enum { DONE, NO_SESSION, MALFORMED };

typedef struct {
    uint8_t command, status;
    uint16_t sequence;
} header;

/* In memory at `job_at`. Every `_at` is a word's place in memory. */
typedef struct {
    uint32_t kernel, cells, cell_at, settings_at, state_at;
    float step_s;
} job_record;

typedef struct {
    uint32_t job_at;
    uint16_t action, rows;
    uint32_t sent[2], wanted[2]; /* bits of signals */
} run_request;

static float row[ROW_WORDS];
static frame_parser parser;
static uint8_t reply[MOST_DECODED], reply_frame[MOST_FRAME];
static size_t reply_length, reply_frame_length;
static uint16_t last_sequence;

static void put(const void *bytes, size_t count)
{
    memcpy(reply + reply_length, bytes, count);
    reply_length += count;
}

static int hello(const uint8_t *body, size_t length)
{
    uint32_t offered = FIRST_VERSION; /* whose hosts send nothing, and refuse any other */
    if (length >= sizeof offered)
        memcpy(&offered, body, sizeof offered);
    version = offered > LATEST_VERSION ? LATEST_VERSION : offered ? offered : FIRST_VERSION;
    const uint32_t limits[] = {version,    MOST_MESSAGE,        MEMORY_WORDS,
                               MOST_CELLS, board_ticks_per_s(), KERNEL_COUNT};
    put(limits, sizeof limits);
    for (uint32_t k = 0; k < KERNEL_COUNT; k++) {
        const bms_listing listing = listing_of(k);
        const uint32_t sizes[] = {listing.fixed_words, listing.cell_words, listing.setting_words};
        put(sizes, sizeof sizes);
        put(listing.name, strlen(listing.name) + 1);
    }
    put(board_name(), strlen(board_name()));
    return DONE;
}

static int write_memory(const uint8_t *body, size_t length)
{
    uint32_t at;
    if (length < 4 || length % 4)
        return MALFORMED;
    memcpy(&at, body, 4);
    if (!fits(at, length / 4 - 1))
        return MALFORMED;
    memcpy(memory + at, body + 4, length - 4);
    return DONE;
}

static int read_memory(const uint8_t *body, size_t length)
{
    uint32_t span[2];
    if (length != sizeof span)
        return MALFORMED;
    memcpy(span, body, sizeof span);
    if (!fits(span[0], span[1]) || span[1] >= ROW_WORDS)
        return MALFORMED;
    put(memory + span[0], 4 * (size_t)span[1]);
    return DONE;
}

static int find_job(uint32_t at, runner_job *job, bms_string *string)
{
    job_record record;
    if (!fits(at, sizeof record / 4))
        return 0;
    memcpy(&record, memory + at, sizeof record);
    if (record.kernel >= KERNEL_COUNT || record.cells < 1 || record.cells > MOST_CELLS ||
        !is_step(record.step_s))
        return 0;
    const bms_listing listing = listing_of(record.kernel);
    if (!fits(record.settings_at, listing.setting_words) ||
        !fits(record.state_at, listing.fixed_words + record.cells * listing.cell_words))
        return 0;
    job->kernel = record.kernel;
    job->cell_words = listing.cell_words;
    job->settings = whole_settings(record.kernel, memory + record.settings_at);
    job->state = memory + record.state_at;
    string->cells = (int32_t)record.cells;
    string->step_s = record.step_s;
    return find_cell(record.cell_at, &job->cell);
}

/* What a kernel must be given room for. */
static uint64_t needed_signals(uint32_t kernel, uint32_t action)
{
    const bms_listing *listing = &runner_listings[kernel];
    if (kernel >= FIRST_STAGE)
        return action == BMS_STEP ? ((listing->reads & ~OPTIONAL_BITS) | listing->writes) &
                                        ~(SPARE_BITS | LATER_BITS(kernel))
                                  : ~0ull;
    return action == BMS_STEP     ? listing->reads | BIT(soc)
           : action == BMS_START  ? BIT(soc)
           : action == BMS_ADJUST ? 0
                                  : ~0ull;
}

static int run(const uint8_t *body, size_t length)
{
    enum { ONE, EACH };
#define X(count, type, name) count,
    static const uint8_t is_per_cell[] = {BMS_SIGNALS(X)};
#undef X
    run_request request;
    runner_job job;
    bms_string string = {0};
    if (length < sizeof request)
        return MALFORMED;
    memcpy(&request, body, sizeof request);
    const uint64_t sent = request.sent[0] | (uint64_t)request.sent[1] << 32;
    const uint64_t wanted = request.wanted[0] | (uint64_t)request.wanted[1] << 32;
    if (!find_job(request.job_at, &job, &string) || (sent | wanted) >> SIGNAL_COUNT ||
        (needed_signals(job.kernel, request.action) & ~(sent | wanted)))
        return MALFORMED;

    void *signals[SIGNAL_COUNT] = {0};
    size_t bytes[SIGNAL_COUNT], row_bytes = 0, sent_bytes = 0, wanted_bytes = 0;
    for (int k = 0; k < SIGNAL_COUNT; k++) {
        bytes[k] = ((sent | wanted) >> k & 1) ? 4 * (is_per_cell[k] ? (size_t)string.cells : 1) : 0;
        if (row_bytes + bytes[k] > sizeof row)
            return MALFORMED;
        signals[k] = bytes[k] ? row + row_bytes / 4 : NULL;
        row_bytes += bytes[k];
        sent_bytes += (sent >> k & 1) ? bytes[k] : 0;
        wanted_bytes += (wanted >> k & 1) ? bytes[k] : 0;
    }
    runner_cost cost = {0, 0, 0};
    if (length != sizeof request + request.rows * sent_bytes ||
        reply_length + request.rows * wanted_bytes + sizeof cost > MOST_MESSAGE)
        return MALFORMED;

    body += sizeof request;
    for (uint32_t done = 0; done < request.rows; done++) {
        for (int k = 0; k < SIGNAL_COUNT; k++) {
            if (sent >> k & 1) {
                memcpy(signals[k], body, bytes[k]);
                body += bytes[k];
            }
        }
        load_row(&string, signals, 0, sent | wanted);
        runner_run(&job, (enum bms_action)request.action, &string, &cost);
        store_row(&string, signals, 0, wanted);
        for (int k = 0; k < SIGNAL_COUNT; k++)
            if (wanted >> k & 1)
                put(signals[k], bytes[k]);
    }
    put(&cost, sizeof cost);
    return DONE;
}

static int cycle(const uint8_t *body, size_t length)
{
    size_t written = 0;
    const int is_sound =
        samples_run(body, length, reply + reply_length, MOST_MESSAGE - reply_length, &written);
    reply_length += written;
    return is_sound ? DONE : MALFORMED;
}

static int obey(uint8_t command, const uint8_t *body, size_t length)
{
    if (command == HELLO)
        return hello(body, length);
    if (!version) /* memory was lost in a reset, and the host has to fill it again */
        return NO_SESSION;
    if (command == WRITE)
        return write_memory(body, length);
    if (command == CYCLE && version >= CYCLE_VERSION)
        return cycle(body, length);
    return command == READ  ? read_memory(body, length)
           : command == RUN ? run(body, length)
                            : MALFORMED;
}

void server_take(uint8_t byte)
{
    const size_t length = frame_take(&parser, byte);
    header head;
    if (length < sizeof head)
        return;
    memcpy(&head, parser.message, sizeof head);
    /* A request that comes again gets the same reply again, and one from further back gets none. */
    const uint16_t ahead = (uint16_t)(head.sequence - last_sequence);
    const int is_new = head.command == HELLO || !version || ahead == 1;
    if (is_new) {
        reply_length = sizeof head;
        head.status =
            (uint8_t)obey(head.command, parser.message + sizeof head, length - sizeof head);
        head.command |= 0x80; /* so that an echo cannot pass for a reply */
        memcpy(reply, &head, sizeof head);
        reply_frame_length = frame_wrap(reply, reply_length, reply_frame);
        last_sequence = head.sequence;
    }
    if (is_new || ahead == 0)
        board_write(reply_frame, reply_frame_length);
}
