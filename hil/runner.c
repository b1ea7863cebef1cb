#include "runner.h"

#include "board.h"
#include "rows.h"

const bms_listing runner_listings[KERNEL_COUNT] = BMS_LISTINGS;

static void note(runner_cost *cost, uint32_t elapsed)
{
    const uint32_t ticks = elapsed & TICK_BITS;
    cost->calls++;
    cost->ticks += ticks;
    cost->worst_ticks = ticks > cost->worst_ticks ? ticks : cost->worst_ticks;
}

static void start_cell(const runner_job *job, void *state, float soc0)
{
    switch (job->kernel) {
#define X(name)                                                                                    \
    case KERNEL_##name:                                                                            \
        bms_##name##_start(state, &job->cell, job->settings, soc0);                                \
        break;
        BMS_ESTIMATORS(X)
#undef X
    }
}

static void step_cell(const runner_job *job, void *state, bms_string *string, int32_t k,
                      runner_cost *cost)
{
    const bms_sample sample = {string->cell_current_a[k], string->voltage_v[k],
                               string->temperature_c[k], string->step_s};
    bms_estimate estimate = {0};
    const uint32_t began = board_ticks();
    switch (job->kernel) {
#define X(name)                                                                                    \
    case KERNEL_##name:                                                                            \
        bms_##name##_step(state, &job->cell, job->settings, &sample, &estimate);                   \
        break;
        BMS_ESTIMATORS(X)
#undef X
    }
    note(cost, board_ticks() - began);
    string->soc[k] = estimate.soc;
    if (string->soc_std)
        string->soc_std[k] = estimate.soc_std;
    if (string->model_v)
        string->model_v[k] = estimate.model_v;
    if (string->resistance_ohm)
        string->resistance_ohm[k] = estimate.resistance_ohm;
    if (job->kernel == KERNEL_robust && string->capacity_ah) {
        bms_learnt learnt;
        bms_robust_learnt(state, &job->cell, &learnt);
        store_learnt(string, (size_t)k, 1, &learnt);
    }
}

static void step_stage(const runner_job *job, bms_string *string, runner_cost *cost)
{
    void *state = job->state, *cells = job->state + runner_listings[job->kernel].fixed_words;
    const uint32_t began = board_ticks();
    switch (job->kernel) {
#define X(name, cell_bytes, reads, writes)                                                         \
    case KERNEL_##name:                                                                            \
        bms_##name##_step(state, cells, &job->cell, job->settings, string);                        \
        break;
        BMS_STAGES(X)
#undef X
    }
    note(cost, board_ticks() - began);
}

void runner_run(const runner_job *job, enum bms_action action, bms_string *string,
                runner_cost *cost)
{
    if (job->kernel >= FIRST_STAGE) {
        step_stage(job, string, cost);
        return;
    }
    for (int32_t k = 0; k < string->cells; k++) {
        void *state = job->state + (size_t)k * job->cell_words;
        if (action == BMS_START)
            start_cell(job, state, string->soc[k]);
        else if (action == BMS_ADJUST)
            adjust_cell((int)job->kernel, state, &job->cell, string, k);
        else
            step_cell(job, state, string, k, cost);
    }
}
