/* The block loop. Each lanes_*.c compiles it, with every kernel, at one width. */
#include <string.h>

#include "../estimators.h"

#include "../model.c"

#include "../counting.c"
#include "../ekf.c"
#include "../robust.c"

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

/* Spare lanes repeat the last cell, so that they compute nothing unusual. */
INLINE lane load_cells(const float *values, size_t stride, size_t cells)
{
    lane loaded = splat(0.0f);
    if (BMS_LANES == 1 || (stride == 1 && cells == BMS_LANES))
        memcpy(&loaded, values, sizeof loaded);
    else
        for (size_t k = 0; k < BMS_LANES; k++)
            LANE_AT(loaded, k) = values[(k < cells ? k : cells - 1) * stride];
    return loaded;
}

INLINE void store_cells(float *values, size_t stride, size_t cells, lane stored)
{
    if (BMS_LANES == 1 || (stride == 1 && cells == BMS_LANES))
        memcpy(values, &stored, sizeof stored);
    else
        for (size_t k = 0; k < cells; k++)
            values[k * stride] = LANE_AT(stored, k);
}

INLINE bms_sample load_sample(const bms_block *block, size_t row, size_t at, size_t cells)
{
    bms_sample sample;
    sample.current_a = block->current_is_shared ? splat(block->current_a[row])
                                                : load_cells(block->current_a + at, 1, cells);
    sample.voltage_v = load_cells(block->voltage_v + at, 1, cells);
    sample.temperature_c = block->temperature_is_shared
                               ? splat(block->temperature_c[row])
                               : load_cells(block->temperature_c + at, 1, cells);
    sample.step_s = 0.0f;
    return sample;
}

INLINE void store_estimate(const bms_block *block, size_t at, size_t cells,
                           const bms_estimate *estimate)
{
    if (block->soc)
        store_cells(block->soc + at, 1, cells, estimate->soc);
    if (block->soc_std)
        store_cells(block->soc_std + at, 1, cells, estimate->soc_std);
    if (block->model_v)
        store_cells(block->model_v + at, 1, cells, estimate->model_v);
}

/* `plain_rc` is a constant: 0 for any cell, or the RC count of a cell with constant parameters.
 * Told that, the compiler drops the tables and states that such a cell lacks. */
#define DEFINE_RUN(name, function, plain_rc)                                                       \
    static FLATTEN void function(const bms_job *job, const bms_block *shared, tile part)           \
    {                                                                                              \
        enum { WORDS = sizeof(bms_##name) / sizeof(lane) };                                        \
        const bms_block block = *shared;                                                           \
        const float step_s = job->step_s;                                                          \
        const size_t stride = job->cells;                                                          \
        float *saved = job->states + part.cell * WORDS, row[BMS_COLUMNS];                          \
        bms_cell cell = *job->cell;                                                                \
        bms_##name##_settings settings;                                                            \
        bms_##name state;                                                                          \
        lane words[WORDS];                                                                         \
        if (plain_rc)                                                                              \
            assume_plain(&cell, row, plain_rc);                                                    \
        memcpy(&settings, job->settings, sizeof settings);                                         \
        for (size_t word = 0; word < WORDS; word++)                                                \
            words[word] = load_cells(saved + word, WORDS, part.cells);                             \
        memcpy(&state, words, sizeof state);                                                       \
        for (size_t k = part.row; k < part.end_row; k++) {                                         \
            bms_sample sample = load_sample(&block, k, k * stride + part.cell, part.cells);        \
            bms_estimate estimate;                                                                 \
            sample.step_s = step_s;                                                                \
            bms_##name##_step(&state, &cell, &settings, &sample, &estimate);                       \
            store_estimate(&block, k * stride + part.cell, part.cells, &estimate);                 \
        }                                                                                          \
        memcpy(words, &state, sizeof state);                                                       \
        for (size_t word = 0; word < WORDS; word++)                                                \
            store_cells(saved + word, WORDS, part.cells, words[word]);                             \
    }

static int is_plain(const bms_cell *cell)
{
    return cell->soc_points * cell->temperature_points * cell->directions == 1 &&
           !cell->has_transfer && cell->hysteresis_rate == 0.0f && cell->saturation_a == 0.0f;
}

INLINE void assume_plain(bms_cell *cell, float *row, int rc_count)
{
    memcpy(row, cell->table, BMS_COLUMNS * sizeof *row);
    cell->table = row;
    cell->soc_points = cell->temperature_points = cell->directions = 1;
    cell->has_transfer = 0;
    cell->hysteresis_rate = cell->saturation_a = 0.0f;
    cell->rc_count = rc_count;
}

#define X(name) DEFINE_RUN(name, run_##name, 0)
BMS_ESTIMATORS(X)
#undef X
DEFINE_RUN(ekf, run_ekf_1rc, 1)
DEFINE_RUN(ekf, run_ekf_2rc, 2)

typedef void runner(const bms_job *job, const bms_block *block, tile part);

static runner *runner_for(const bms_job *job)
{
#define X(name) run_##name,
    static runner *const general[] = {BMS_ESTIMATORS(X)};
#undef X
    static runner *const plain_ekf[] = {run_ekf, run_ekf_1rc, run_ekf_2rc, run_ekf};
    runner *run = general[job->estimator];
    return run == run_ekf && is_plain(job->cell) ? plain_ekf[job->cell->rc_count] : run;
}

void BMS_RUN(const bms_job *job, const bms_block *block)
{
    runner *run = runner_for(job);
    tile part;
    for (part.row = 0; part.row < block->samples; part.row = part.end_row) {
        const size_t rows = block->samples - part.row;
        part.end_row = part.row + (rows < TILE_ROWS ? rows : TILE_ROWS);
        for (part.cell = 0; part.cell < job->cells; part.cell += BMS_LANES) {
            const size_t cells = job->cells - part.cell;
            part.cells = cells < BMS_LANES ? cells : BMS_LANES;
            run(job, block, part);
        }
    }
}
