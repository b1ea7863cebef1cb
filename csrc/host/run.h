/* The block loops. Each lanes_*.c compiles them, with the kernels, at one width. */
#include <string.h>

#include "rows.h"

#include "model.c"

#include "aekf.c"
#include "counting.c"
#include "ekf.c"
#include "joint_ekf.c"
#include "kf.c"
#include "kibam.c"
#include "limits.c"
#include "pack.c"
#include "protect.c"
#include "robust.c"
#include "screen.c"
#include "smo.c"
#include "stf.c"
#include "ukf.c"
#include "wiring.c"
#include "wrls.c"

#if BMS_LANES == 1
#include "audit.c"
#include "balance.c"
#include "compensate.c"
#include "extremes.c"
#include "health.c"
#include "mismatch.c"
#include "probes.c"
#define STAGES_HERE(X)                                                                             \
    BMS_LANE_STAGES(X) X(audit) X(balance) X(compensate) X(extremes) X(health) X(mismatch) X(probes)
#else
#define STAGES_HERE BMS_LANE_STAGES
#endif

#ifdef __GNUC__
#define FLATTEN __attribute__((flatten, noinline))
#else
#define FLATTEN
#endif

/* Some rows of some cells. Rows come in tiles so that a wide pack's arrays stay in cache. */
typedef struct {
    size_t row, end_row, cell, cells;
} tile;

enum { TILE_ROWS = 512 };

typedef void runner(const bms_job *job, void *const *block, tile part);

INLINE void store_output(float *values, size_t at, size_t cells, lane stored)
{
    if (values)
        store_cells(values + at, 1, cells, stored);
}

/* Turns a struct of floats for each cell into one struct of lanes, and back. */
NOT_INLINED static void load_words(lane *words, size_t count, const float *saved, size_t stride,
                                   size_t cells)
{
    for (size_t word = 0; word < count; word++)
        words[word] = load_cells(saved + word, stride, cells);
}

NOT_INLINED static void store_words(const lane *words, size_t count, float *saved, size_t cells)
{
    for (size_t word = 0; word < count; word++)
        store_cells(saved + word, count, cells, words[word]);
}

INLINE void run_learnt(const void *state, const bms_cell *cell, void *const *block, size_t at,
                       size_t cells)
{
    bms_learnt learnt;
    bms_robust_learnt(state, cell, &learnt);
    bms_string string = {.cells = 1};
    load_row(&string, block, 0, LEARNT_BITS);
    store_learnt(&string, at, cells, &learnt);
}

/* `plain_rc` is a constant: 0 for any cell, or the RC count of a cell with constant parameters.
 * Told that, the compiler drops the tables and states that such a cell lacks. */
#define DEFINE_ESTIMATOR(name, function, plain_rc)                                                 \
    static FLATTEN void function(const bms_job *job, void *const *block, tile part)                \
    {                                                                                              \
        enum { WORDS = sizeof(bms_##name) / sizeof(lane) };                                        \
        const float *current_a = block[SIGNAL_cell_current_a],                                     \
                    *voltage_v = block[SIGNAL_voltage_v];                                          \
        const float *temperature_c = block[SIGNAL_temperature_c], step_s = job->step_s;            \
        float *soc = block[SIGNAL_soc], *soc_std = block[SIGNAL_soc_std];                          \
        float *model_v = block[SIGNAL_model_v], *ohm = block[SIGNAL_resistance_ohm];               \
        const size_t stride = job->cells, cells = BMS_LANES == 1 ? 1 : part.cells;                 \
        float *saved = job->state + part.cell * WORDS, row[BMS_COLUMNS];                           \
        bms_cell cell = *job->cell;                                                                \
        bms_##name##_settings settings;                                                            \
        bms_##name state;                                                                          \
        lane words[WORDS];                                                                         \
        if (plain_rc)                                                                              \
            assume_plain(&cell, row, plain_rc);                                                    \
        const int has_own = KERNEL_##name == KERNEL_robust; /* each lane has its own settings */   \
        if (has_own)                                                                               \
            load_words(words, sizeof settings / sizeof(lane),                                      \
                       job->settings + part.cell * job->settings_stride, job->settings_stride,     \
                       cells);                                                                     \
        memcpy(&settings, has_own ? (const void *)words : job->settings, sizeof settings);         \
        load_words(words, WORDS, saved, WORDS, cells);                                             \
        memcpy(&state, words, sizeof state);                                                       \
        for (size_t k = part.row; k < part.end_row; k++) {                                         \
            const size_t at = k * stride + part.cell;                                              \
            const bms_sample sample = {load_cells(current_a + at, 1, cells),                       \
                                       load_cells(voltage_v + at, 1, cells),                       \
                                       load_cells(temperature_c + at, 1, cells), step_s};          \
            bms_estimate estimate;                                                                 \
            bms_##name##_step(&state, &cell, &settings, &sample, &estimate);                       \
            store_output(soc, at, cells, estimate.soc);                                            \
            store_output(soc_std, at, cells, estimate.soc_std);                                    \
            store_output(model_v, at, cells, estimate.model_v);                                    \
            store_output(ohm, at, cells, estimate.resistance_ohm);                                 \
            if (KERNEL_##name == KERNEL_robust && block[SIGNAL_capacity_ah])                       \
                run_learnt(&state, &cell, block, at, cells);                                       \
        }                                                                                          \
        memcpy(words, &state, sizeof state);                                                       \
        store_words(words, WORDS, saved, cells);                                                   \
    }

static const bms_listing listings[] = BMS_LISTINGS;

/* `count` is a constant where it can be, so that a single cell pays for no loops. */
#define RUN_ROWS(name, count)                                                                      \
    for (size_t row = part.row; row < part.end_row; row++) {                                       \
        bms_string string = {.cells = count, .step_s = step_s};                                    \
        load_row(&string, signals, row, reads | writes);                                           \
        bms_##name##_step(&state, (void *)(job->state + sizeof state / 4), &cell, &settings,       \
                          &string);                                                                \
        store_row(&string, signals, row, writes);                                                  \
    }

#define DEFINE_STAGE(name)                                                                         \
    static FLATTEN void run_##name(const bms_job *job, void *const *block, tile part)              \
    {                                                                                              \
        const uint64_t reads = listings[KERNEL_##name].reads,                                      \
                       writes = listings[KERNEL_##name].writes;                                    \
        const bms_cell cell = *job->cell;                                                          \
        const float step_s = job->step_s;                                                          \
        void *signals[SIGNAL_COUNT];                                                               \
        bms_##name##_settings settings;                                                            \
        bms_##name state;                                                                          \
        memcpy(signals, block, sizeof signals);                                                    \
        memcpy(&settings, job->settings, sizeof settings);                                         \
        memcpy(&state, job->state, sizeof state);                                                  \
        if (BMS_LANES == 1 && job->cells == 1 &&                                                   \
            (KERNEL_##name <= KERNEL_pack || KERNEL_##name == KERNEL_audit))                       \
            RUN_ROWS(name, 1)                                                                      \
        else                                                                                       \
            RUN_ROWS(name, (int32_t)part.cells)                                                    \
        memcpy(job->state, &state, sizeof state);                                                  \
    }

static int is_plain(const bms_cell *cell)
{
    return cell->soc_points * cell->temperature_points * cell->directions == 1 &&
           !cell->has_transfer && cell->hysteresis_rate == 0.0f && cell->saturation_a == 0.0f &&
           cell->ar_step_s == 0.0f;
}

INLINE void assume_plain(bms_cell *cell, float *row, int rc_count)
{
    memcpy(row, cell->table, BMS_COLUMNS * sizeof *row);
    cell->table = row;
    cell->soc_points = cell->temperature_points = cell->directions = 1;
    cell->has_transfer = 0;
    cell->hysteresis_rate = cell->saturation_a = cell->ar_step_s = 0.0f;
    cell->rc_count = rc_count;
}

#define X(name) DEFINE_ESTIMATOR(name, run_##name, 0)
BMS_ESTIMATORS(X)
#undef X
DEFINE_ESTIMATOR(ekf, run_ekf_1rc, 1)
DEFINE_ESTIMATOR(ekf, run_ekf_2rc, 2)
STAGES_HERE(DEFINE_STAGE)

static runner *runner_for(const bms_job *job)
{
#define X(name) [KERNEL_##name] = run_##name,
    static runner *const general[KERNEL_COUNT] = {BMS_ESTIMATORS(X) STAGES_HERE(X)};
#undef X
    static runner *const plain_ekf[] = {run_ekf, run_ekf_1rc, run_ekf_2rc, run_ekf};
    return job->kernel == KERNEL_ekf && is_plain(job->cell) ? plain_ekf[job->cell->rc_count]
                                                            : general[job->kernel];
}

void BMS_RUN(const bms_job *job, void *const *block, size_t first, size_t end)
{
    runner *run = runner_for(job);
    tile part = {first, end, 0, job->cells};
    if (job->kernel >= FIRST_STAGE) {
        run(job, block, part);
        return;
    }
    for (; part.row < end; part.row = part.end_row) {
        part.end_row = end - part.row < TILE_ROWS ? end : part.row + TILE_ROWS;
        for (part.cell = 0; part.cell < job->cells; part.cell += BMS_LANES) {
            const size_t cells = job->cells - part.cell;
            part.cells = cells < BMS_LANES ? cells : BMS_LANES;
            run(job, block, part);
        }
    }
}
