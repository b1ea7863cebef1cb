#include "samples.h"

#include <string.h>

#include "packing.h"
#include "plan.h"
#include "store.h"
#include "timed.h"
#include "versions.h"

enum { STEP, START, SLEEP };

typedef struct {
    uint32_t plan_at, state_at;
    uint16_t action, rows;
    uint32_t sent[2], wanted[2]; /* bits of signals */
    uint32_t copy_at;            /* where to copy the state first, or 0 */
    uint32_t read_at, read_words;
} cycle_request;

/* A state is the progress, the costs, and then the plan's memory. */
enum {
    PROGRESS_WORDS = sizeof(bms_progress) / 4,
    HEAD_WORDS = PROGRESS_WORDS + sizeof timed_costs / 4
};

typedef struct {
    void *at; /* NULL if the plan does without it */
    size_t bytes;
} signal_span;

/* Some signals in their order on the wire. */
typedef struct {
    signal_span spans[SIGNAL_COUNT];
    size_t count, bytes;
} signal_row;

static signal_span find_signal(bms_string *string, int signal)
{
    const int32_t each = signal == SIGNAL_probe_c ? string->probes : string->cells;
#define ONE(name) &string->name, 4
#define EACH(name) string->name, 4 * (size_t)each
#define X(count, type, name)                                                                       \
    case SIGNAL_##name:                                                                            \
        return (signal_span){count(name)};
    switch (signal) {
        BMS_SIGNALS(X)
    }
#undef X
#undef EACH
#undef ONE
    return (signal_span){NULL, 0};
}

static int find_row(bms_string *string, const uint32_t bits[2], signal_row *row)
{
    row->count = row->bytes = 0;
    for (int signal = 0; signal < 64; signal++) {
        if (!(bits[signal / 32] >> signal % 32 & 1))
            continue;
        const signal_span span = find_signal(string, signal);
        if (!span.at)
            return 0;
        row->spans[row->count++] = span;
        row->bytes += span.bytes;
    }
    return 1;
}

static void act(int action, bms_cycle *cycle, const bms_plan *plan, void *parts)
{
    if (action == START)
        bms_cycle_start(cycle, plan, parts);
    else if (action == SLEEP)
        bms_cycle_sleep(cycle, plan, parts, cycle->string.slept_s);
    else
        bms_cycle_step(cycle, plan, parts);
}

int samples_run(const uint8_t *body, size_t length, uint8_t *reply, size_t room, size_t *written)
{
    static signal_row sent, wanted;
    cycle_request request;
    if (length < sizeof request)
        return 0;
    memcpy(&request, body, sizeof request);
    body += sizeof request;
    const bms_plan *plan = find_plan(request.plan_at);
    if (!plan || request.action > SLEEP)
        return 0;
    const size_t state_words = HEAD_WORDS + bms_part_at(plan, BMS_ROLES) / 4;
    const int32_t arrays = version > CYCLE_VERSION ? BMS_CELL_ARRAYS : FIRST_CELL_ARRAYS;
    const size_t array_words = (size_t)(arrays * plan->cells + plan->probes);
    if (!fits(request.state_at, state_words + array_words) || !fits(request.copy_at, state_words) ||
        !fits(request.read_at, request.read_words))
        return 0;

    float *state = memory + request.state_at;
    bms_cycle cycle = {0};
    bms_cycle_point(&cycle, plan, state + HEAD_WORDS);
    if (arrays == FIRST_CELL_ARRAYS)
        cycle.string.charge_std_ah = cycle.string.room_std_ah = NULL;
    if (!find_row(&cycle.string, request.sent, &sent) ||
        !find_row(&cycle.string, request.wanted, &wanted))
        return 0;
    const size_t sent_bytes = request.rows * sent.bytes, wanted_bytes = request.rows * wanted.bytes;
    const size_t read_bytes = 4 * (size_t)request.read_words;
    packing in = packing_begin(sent_bytes), out = packing_begin(wanted_bytes);
    if (!packing_is_whole(body, length - sizeof request, sent_bytes) ||
        read_bytes + out.end + wanted_bytes > room)
        return 0;

    if (request.copy_at)
        memmove(memory + request.copy_at, state, 4 * state_words);
    memcpy(reply, memory + request.read_at, read_bytes);
    memcpy(&cycle.progress, state, sizeof cycle.progress);
    memcpy(timed_costs, state + PROGRESS_WORDS, sizeof timed_costs);
    for (uint32_t done = 0; done < request.rows; done++) {
        for (size_t k = 0; k < sent.count; k++)
            packing_take(&in, body, sent.spans[k].at, sent.spans[k].bytes);
        act(request.action, &cycle, plan, state + HEAD_WORDS);
        for (size_t k = 0; k < wanted.count; k++)
            packing_put(&out, reply + read_bytes, wanted.spans[k].at, wanted.spans[k].bytes);
    }
    memcpy(state, &cycle.progress, sizeof cycle.progress);
    memcpy(state + PROGRESS_WORDS, timed_costs, sizeof timed_costs);
    *written = read_bytes + out.end;
    return 1;
}
