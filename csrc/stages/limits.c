/* The constant power that a string can give or take for a horizon, and the energy left in it. */
#include "limits_cells.h"

#if BMS_LANES == 1
#include "limits_solve.h"
#endif

/* As is_started. Any other value is from a layout with a model for each cell, and starts afresh. */
#define LIMITS_STARTED 2u

/* Every pair has settled long before this, and no product with it overflows. */
#define LIMITS_LONGEST_SLEEP_S 1e9f

/* What is not set here, the first step writes before it reads. */
static void limits_start(bms_limits_cell *cells, const bms_cell *cell, int32_t count)
{
    bms_limits_shared *shared = &cells->shared;
    shared->hysteresis = 0.0f;
    UNROLL
    for (int pair = 0; pair < BMS_MAX_RC; pair++)
        shared->rc_v[pair] = 0.0f;
    shared->last_a[0] = shared->last_a[1] = cell->capacity_ah;
    shared->piece = 0;
    for (int32_t k = 0; k < count; k++) {
        cells[k].temperature_c = cells[k].compared_c = LIMITS_ROOM_C;
        cells[k].scale = 1.0f;
        cells[k].bias_v = cells[k].compared_soc = 0.0f;
    }
}

BMS_API void bms_limits_step(bms_limits *state, bms_limits_cell *cells, const bms_cell *cell,
                             const bms_limits_settings *settings, bms_string *string)
{
    const float slept_s =
        smaller(larger(or_else(string->slept_s, 0.0f), 0.0f), LIMITS_LONGEST_SLEEP_S);
    const int is_new = state->is_started != LIMITS_STARTED, is_first = is_new || slept_s > 0.0f;
    if (is_new)
        limits_start(cells, cell, string->cells);
    state->is_started = LIMITS_STARTED;
    limits_survey all;
    limits_read_cells(cells, cell, settings, string, &all);
    bms_limits_follow_mean(cells, cell, settings, string, slept_s, is_first, &all);
    limits_follow_cells(cells, cell, settings, string, is_first, &all);
    bms_limits_solve(&cells->shared, cell, settings, &all, is_first, string);
}
