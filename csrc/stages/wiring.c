/* Finds an open sense wire. Two neighbouring cells share it, so as it floats one of them reads
 * higher and the other lower by as much, while the rest carry on. */
#include "stage.h"

/* Each cell's usual voltage follows it this slowly, since a wire's filter lets go over seconds. */
#define USUAL_S 30.0f
/* Cells differ in resistance, so they part by up to this share of what they all do. */
#define SPREAD_SHARE 0.45f
/* The smaller of the two jumps is at least this share of the larger. */
#define MIRROR_SHARE 0.6f
/* A reading beyond this many times the cell's highest is a logger's code, not a floating wire. */
#define MOST_CELLS_SPANNED 2.0f

/* How far a cell reads from its usual voltage; NaN if either is unknown. */
static float wiring_move_v(const bms_wiring_cell *own, const bms_cell *cell, float voltage_v)
{
    const int is_volts =
        is_known(voltage_v) && magnitude(voltage_v) < MOST_CELLS_SPANNED * cell->usable_high_v;
    return is_volts && own->usual_v > 0.0f ? voltage_v - own->usual_v : not_a_number();
}

static int wiring_has_opened(float below_v, float above_v, float least_v)
{
    const float small_v = lesser(magnitude(below_v), magnitude(above_v));
    const float large_v = greater(magnitude(below_v), magnitude(above_v));
    return below_v * above_v < 0.0f && small_v > least_v && small_v > MIRROR_SHARE * large_v;
}

BMS_API void bms_wiring_step(bms_wiring *state, bms_wiring_cell *cells, const bms_cell *cell,
                             const bms_wiring_settings *settings, bms_string *string)
{
    float *voltage_v = string->voltage_v, common_v = 0.0f, unrest_v = 0.0f, known = 0.0f;
    for (int32_t k = 0; k < string->cells; k++) {
        const float move_v = wiring_move_v(&cells[k], cell, voltage_v[k]);
        common_v += is_known(move_v) ? move_v : 0.0f;
        known += (float)is_known(move_v);
    }
    common_v /= greater(known, 1.0f);
    for (int32_t k = 0; k < string->cells; k++) {
        const float move_v = wiring_move_v(&cells[k], cell, voltage_v[k]);
        cells[k].apart_v = is_known(move_v) ? move_v - common_v : move_v;
        unrest_v += magnitude(or_else(cells[k].apart_v, 0.0f));
    }

    /* With no third cell to go by, one cell's own jump would look the same. */
    const int may_open = known > 2.0f && string->slept_s == 0.0f;
    state->open_wires = 0;
    for (int32_t k = 0; k + 1 < string->cells; k++) {
        const float below_v = cells[k].apart_v, above_v = cells[k + 1].apart_v;
        const float usual_gap_v = cells[k].usual_v - cells[k + 1].usual_v;
        if (!is_known(below_v) || !is_known(above_v)) {
            /* It stays as it was. */
        } else if (magnitude(usual_gap_v + below_v - above_v) < magnitude(usual_gap_v)) {
            cells[k].is_open_above =
                0; /* closer together than usual: it was the usual that was false */
        } else if (cells[k].is_open_above != 0) {
            cells[k].is_open_above = magnitude(below_v - above_v) >= settings->jump_v;
        } else if (RARELY(magnitude(below_v) > settings->jump_v) && may_open) {
            const float others_v =
                (unrest_v - magnitude(below_v) - magnitude(above_v)) / (known - 2.0f);
            const float least_v =
                settings->jump_v + SPREAD_SHARE * magnitude(common_v) + 2.0f * others_v;
            cells[k].is_open_above = (uint32_t)wiring_has_opened(below_v, above_v, least_v);
        }
        state->open_wires += cells[k].is_open_above;
    }

    const float share = lag_share(string->step_s + string->slept_s, USUAL_S);
    for (int32_t k = 0; k < string->cells; k++) {
        bms_wiring_cell *own = &cells[k];
        const int is_open = own->is_open_above != 0 || (k > 0 && cells[k - 1].is_open_above != 0);
        string->open_wire[k] = (uint32_t)is_open;
        voltage_v[k] = is_open ? not_a_number() : voltage_v[k];
        if (is_usable_voltage(cell, voltage_v[k]))
            own->usual_v += (own->usual_v > 0.0f ? share : 1.0f) * (voltage_v[k] - own->usual_v);
        else if (own->usual_v > 0.0f)
            own->usual_v += share * common_v;
        own->apart_v = 0.0f; /* so that no NaN is saved */
    }
}
