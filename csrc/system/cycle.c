/* Who runs when. bms_sim/scheduler does the same on the desktop, and a test holds
 * the two together. */
#include "bms_cycle.h"
#include "stage.h"

/* A build that times the parts is told as each begins. */
#ifdef BMS_TIMED
void bms_timing_mark(int role);
#else
#define bms_timing_mark(role) (void)0
#endif

static int32_t cycle_count(const bms_plan *plan, int role)
{
    if (role == BMS_ROLE_FILTERS && plan->schedule == BMS_EXTREMES)
        return 2;
    return role == BMS_ROLE_PROBES ? plan->probes : role == BMS_ROLE_COMPENSATOR ? 1 : plan->cells;
}

size_t bms_part_bytes(const bms_plan *plan, int role)
{
    const bms_kernel *kernel = plan->parts[role].kernel;
    return kernel ? kernel->fixed_bytes + kernel->cell_bytes * (size_t)cycle_count(plan, role) : 0;
}

size_t bms_part_at(const bms_plan *plan, int role)
{
    size_t at = 0;
    while (role--)
        at += bms_part_bytes(plan, role);
    return at;
}

/* `volatile` keeps the compiler from calling memset. */
static void cycle_zero(volatile unsigned char *bytes, size_t count)
{
    while (count--)
        *bytes++ = 0;
}

void bms_cycle_point(bms_cycle *cycle, const bms_plan *plan, void *memory)
{
    bms_string *string = &cycle->string;
    const int32_t cells = plan->cells;
    float *next = (float *)(void *)((unsigned char *)memory + bms_part_at(plan, BMS_ROLES));
    const int learns = plan->learnt != NULL, tracks = learns || plan->parts[BMS_ROLE_HEALTH].kernel;
#define TAKE(name, is_used) (string->name = (is_used) ? (void *)next : NULL, next += cells)
    TAKE(bleed_a, plan->parts[BMS_ROLE_BALANCE].kernel);
    TAKE(voltage_v, 1), TAKE(temperature_c, 1), TAKE(cell_current_a, 1), TAKE(cell_faults, 1);
    TAKE(open_wire, plan->parts[BMS_ROLE_WIRING].kernel);
    TAKE(soc, 1), TAKE(soc_std, 1), TAKE(model_v, 1), TAKE(resistance_ohm, 1), TAKE(soc_shift, 1);
    TAKE(capacity_ah, tracks), TAKE(capacity_std_ah, tracks);
    TAKE(resistance_scale, tracks), TAKE(resistance_std, tracks);
    TAKE(offset_a, learns), TAKE(offset_std_a, learns);
    string->probe_c = next;
    next += plan->probes;
    TAKE(charge_std_ah, learns), TAKE(room_std_ah, learns);
#undef TAKE
    string->cells = cells;
    string->probes = plan->probes;
    string->step_s = plan->step_s;
}

void bms_cycle_clear(bms_cycle *cycle, const bms_plan *plan, void *memory)
{
    cycle_zero((unsigned char *)cycle, sizeof *cycle);
    cycle_zero(memory, bms_part_at(plan, BMS_ROLES) +
                           BMS_ARRAY_BYTES((size_t)plan->cells, (size_t)plan->probes));
    bms_cycle_point(cycle, plan, memory);
}

/* One part with its state, while a cycle runs. */
typedef struct {
    const bms_part *part;
    unsigned char *state;
} cycle_place;

static cycle_place cycle_find(const bms_plan *plan, void *memory, int role)
{
    const cycle_place place = {&plan->parts[role],
                               (unsigned char *)memory + bms_part_at(plan, role)};
    return place;
}

/* Every estimator's state begins with its core. */
static void *cycle_filter(cycle_place filters, int32_t k)
{
    return filters.state + (size_t)k * filters.part->kernel->cell_bytes;
}

static void cycle_start_filter(cycle_place filters, int32_t k, float soc0)
{
    filters.part->kernel->start(cycle_filter(filters, k), filters.part->cell,
                                filters.part->settings, soc0);
}

/* The cell with the lowest value times `sign`, of those that have one. */
static int32_t cycle_lowest(const float *values, int32_t cells, float sign)
{
    int32_t lowest = 0;
    for (int32_t k = 1; k < cells; k++)
        if (is_known(values[k]) &&
            (!is_known(values[lowest]) || sign * values[k] < sign * values[lowest]))
            lowest = k;
    return lowest;
}

void bms_cycle_start(bms_cycle *cycle, const bms_plan *plan, void *memory)
{
    const cycle_place filters = cycle_find(plan, memory, BMS_ROLE_FILTERS);
    const float *soc0 = cycle->string.soc, least = soc0[cycle_lowest(soc0, plan->cells, 1.0f)];
    if (plan->schedule == BMS_EXTREMES) {
        cycle_start_filter(filters, 0, least);
        cycle_start_filter(filters, 1, soc0[cycle_lowest(soc0, plan->cells, -1.0f)]);
    } else {
        for (int32_t k = 0; k < plan->cells; k++)
            cycle_start_filter(filters, k, soc0[k]);
    }
    if (plan->schedule == BMS_SEQUENTIAL)
        cycle_start_filter(cycle_find(plan, memory, BMS_ROLE_COMPENSATOR), 0, 0.5f);
    cycle->progress.has_guess = is_known(least) && least >= 0.0f;
    cycle->progress.steps_to_feedback = plan->feedback_steps;
}

void bms_cycle_sleep(bms_cycle *cycle, const bms_plan *plan, void *memory, float slept_s)
{
    if (!is_known(slept_s) || slept_s <= 0.0f)
        return;
    for (int role = BMS_ROLE_FILTERS; role <= BMS_ROLE_COMPENSATOR; role++) {
        const cycle_place filters = cycle_find(plan, memory, role);
        for (int32_t k = 0; filters.part->kernel && k < cycle_count(plan, role); k++) {
            bms_core_adjust(cycle_filter(filters, k), 0.0f, 0.0f, 0.0f);
            bms_core_sleep(cycle_filter(filters, k), filters.part->cell, slept_s);
        }
    }
    cycle->progress.slept_s += slept_s;
    for (int32_t k = 0; cycle->string.bleed_a && k < plan->cells; k++)
        ((volatile float *)cycle->string.bleed_a)[k] = 0.0f;
}

static void cycle_run_stage(const bms_plan *plan, unsigned char *state, int role,
                            bms_string *string)
{
    const bms_part *part = &plan->parts[role];
    if (part->kernel) {
        bms_timing_mark(role);
        part->kernel->stage(state, state + part->kernel->fixed_bytes, part->cell, part->settings,
                            string);
    }
}

/* Runs the stages from `first` to `last`. */
static void cycle_run_stages(const bms_plan *plan, void *memory, int first, int last,
                             bms_string *string)
{
    unsigned char *state = cycle_find(plan, memory, first).state;
    for (int role = first; role <= last; state += bms_part_bytes(plan, role++))
        cycle_run_stage(plan, state, role, string);
}

/* Gives filter `k` the sample of cell `from`. */
static void cycle_estimate(cycle_place filters, int32_t k, const bms_string *string, int32_t from,
                           bms_estimate *estimate)
{
    const bms_sample sample = {string->cell_current_a[from], string->voltage_v[from],
                               string->temperature_c[from], string->step_s};
    filters.part->kernel->estimate(cycle_filter(filters, k), filters.part->cell,
                                   filters.part->settings, &sample, estimate);
}

static void cycle_note(bms_string *string, int32_t k, const bms_estimate *estimate)
{
    string->soc[k] = estimate->soc;
    string->soc_std[k] = estimate->soc_std;
    string->model_v[k] = estimate->model_v;
    string->resistance_ohm[k] = estimate->resistance_ohm;
}

static void cycle_every_cell(const bms_plan *plan, cycle_place filters, bms_string *string)
{
    bms_timing_mark(BMS_ROLE_FILTERS);
    if (plan->count) {
        plan->count(cycle_filter(filters, 0), filters.part->cell, filters.part->settings, string);
        bms_timing_mark(BMS_ROLES);
        return;
    }
    for (int32_t k = 0; k < plan->cells; k++) {
        bms_estimate estimate;
        cycle_estimate(filters, k, string, k, &estimate);
        cycle_note(string, k, &estimate);
        if (plan->learnt) {
            bms_learnt learnt;
            plan->learnt(cycle_filter(filters, k), filters.part->cell, &learnt);
            string->capacity_ah[k] = learnt.capacity_ah;
            string->capacity_std_ah[k] = learnt.capacity_std_ah;
            string->resistance_scale[k] = learnt.resistance_scale;
            string->resistance_std[k] = learnt.resistance_std;
            string->offset_a[k] = learnt.offset_a;
            string->offset_std_a[k] = learnt.offset_std_a;
            if (string->charge_std_ah) {
                string->charge_std_ah[k] = learnt.charge_std_ah;
                string->room_std_ah[k] = learnt.room_std_ah;
            }
        }
    }
}

/* Every cell is counted, and one compensator visits them in turn (Kim et al., 2013). */
static void cycle_sequential(bms_cycle *cycle, const bms_plan *plan, void *memory,
                             cycle_place counters)
{
    bms_progress *progress = &cycle->progress;
    bms_string *string = &cycle->string;
    const cycle_place compensator = cycle_find(plan, memory, BMS_ROLE_COMPENSATOR);
    const int32_t visited = (int32_t)(progress->visited_cell %= (uint32_t)plan->cells);
    bms_timing_mark(BMS_ROLE_COMPENSATOR);
    if (progress->steps_in_visit == 0) { /* it takes up the model where the counter has it */
        cycle_start_filter(compensator, 0, 0.5f);
        copy_core(cycle_filter(compensator, 0), cycle_filter(counters, visited));
    }
    bms_estimate estimate;
    cycle_estimate(compensator, 0, string, visited, &estimate);
    cycle_every_cell(plan, counters, string);
    string->visited_cell = progress->visited_cell;
    if (++progress->steps_in_visit < plan->visit_steps)
        return;
    string->visited_soc = estimate.soc;
    cycle_run_stages(plan, memory, BMS_ROLE_SCHEDULE, BMS_ROLE_SCHEDULE, string);
    for (int32_t k = 0; k < plan->cells; k++)
        bms_core_adjust(cycle_filter(counters, k), string->soc_shift[k], 0.0f, 0.0f);
    progress->steps_in_visit = 0;
    progress->visited_cell++;
}

/* One filter for the lowest voltage and one for the highest (Chen et al., 2016). */
static void cycle_extremes(const bms_plan *plan, void *memory, cycle_place filters,
                           bms_string *string)
{
    bms_estimate low, high;
    bms_timing_mark(BMS_ROLE_FILTERS);
    cycle_estimate(filters, 0, string, cycle_lowest(string->voltage_v, plan->cells, 1.0f), &low);
    cycle_estimate(filters, 1, string, cycle_lowest(string->voltage_v, plan->cells, -1.0f), &high);
    for (int32_t k = 0; k < plan->cells; k++)
        cycle_note(string, k, &low);
    string->low_soc = low.soc;
    string->high_soc = high.soc;
    cycle_run_stages(plan, memory, BMS_ROLE_SCHEDULE, BMS_ROLE_SCHEDULE, string);
}

/* Tells the filters what the stages have found. */
static void cycle_feed_back(const bms_plan *plan, cycle_place filters, const bms_string *string)
{
    bms_timing_mark(BMS_ROLES);
    for (int32_t k = 0; k < cycle_count(plan, BMS_ROLE_FILTERS); k++) {
        void *filter = cycle_filter(filters, k);
        if (plan->share_offset) {
            bms_core_adjust(filter, 0.0f, 0.0f, 0.0f);
            if (!(string->cell_faults[k] & BMS_CELL_DRIFTING))
                plan->share_offset(filter, filters.part->cell, string->sensor_offset_a);
        } else {
            const int32_t from = plan->schedule == BMS_EXTREMES
                                     ? cycle_lowest(string->soc, plan->cells, k ? -1.0f : 1.0f)
                                     : k;
            bms_core_adjust(filter, 0.0f, string->capacity_ah[from],
                            string->resistance_scale[from]);
        }
    }
}

void bms_cycle_step(bms_cycle *cycle, const bms_plan *plan, void *memory)
{
    bms_progress *progress = &cycle->progress;
    bms_string *string = &cycle->string;
    const cycle_place filters = cycle_find(plan, memory, BMS_ROLE_FILTERS);
    string->slept_s = progress->slept_s;
    string->has_guess = progress->has_guess;
    progress->slept_s = 0.0f;

    cycle_run_stages(plan, memory, BMS_ROLE_WIRING, BMS_ROLE_PROBES, string);
    if (plan->schedule == BMS_SEQUENTIAL)
        cycle_sequential(cycle, plan, memory, filters);
    else if (plan->schedule == BMS_EXTREMES)
        cycle_extremes(plan, memory, filters, string);
    else
        cycle_every_cell(plan, filters, string);
    cycle_run_stages(plan, memory, BMS_ROLE_HEALTH, BMS_ROLE_HEALTH, string);

    float *const capacity_ah = string->capacity_ah;
    string->capacity_ah = plan->uses_capacity ? capacity_ah : NULL;
    cycle_run_stages(plan, memory, BMS_ROLE_PACK, BMS_ROLE_BALANCE, string);
    string->capacity_ah = capacity_ah;

    if (plan->feedback_steps && progress->steps_to_feedback-- <= 1) {
        cycle_feed_back(plan, filters, string);
        progress->steps_to_feedback = plan->feedback_steps;
    }
    bms_timing_mark(BMS_ROLES);
}
