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

/* Whether the wire between a pair is open. `unrest_v` is how far all the cells are from their
 * usual places, of which there are `others` besides the pair. */
static int wiring_is_open(const bms_wiring_cell *pair, const bms_wiring_settings *settings,
                          float least_v, float unrest_v, float others)
{
    const float below_v = pair[0].apart_v, above_v = pair[1].apart_v;
    if (!is_known(below_v) || !is_known(above_v))
        return pair->is_open_above != 0;
    /* If they are closer together than usual, it was the usual that was false. */
    const float usual_gap_v = pair[0].usual_v - pair[1].usual_v;
    if (magnitude(usual_gap_v + below_v - above_v) < magnitude(usual_gap_v))
        return 0;
    if (pair->is_open_above)
        return magnitude(below_v - above_v) >= settings->jump_v;
    const float small_v = lesser(magnitude(below_v), magnitude(above_v));
    const float large_v = greater(magnitude(below_v), magnitude(above_v));
    return others > 0.0f && below_v * above_v < 0.0f && small_v > MIRROR_SHARE * large_v &&
           small_v > least_v + 2.0f * (unrest_v - small_v - large_v) / others;
}

BMS_API void bms_wiring_step(bms_wiring *state, bms_wiring_cell *cells, const bms_cell *cell,
                             const bms_wiring_settings *settings, bms_string *string)
{
    float *voltage_v = string->voltage_v, common_v = 0.0f, unrest_v = 0.0f, known = 0.0f;
    for (int32_t k = 0; k < string->cells; k++) {
        cells[k].apart_v = wiring_move_v(&cells[k], cell, voltage_v[k]);
        if (is_known(cells[k].apart_v)) {
            common_v += cells[k].apart_v;
            known += 1.0f;
        }
    }
    common_v /= greater(known, 1.0f);
    for (int32_t k = 0; k < string->cells; k++) {
        if (is_known(cells[k].apart_v)) {
            cells[k].apart_v -= common_v;
            unrest_v += magnitude(cells[k].apart_v);
        }
    }

    /* Most of the time no cell is far enough from the rest to need a look. */
    if (RARELY(state->open_wires || unrest_v > 2.0f * settings->jump_v)) {
        /* With no third cell to go by, one cell's own jump would look the same. */
        const float others = string->slept_s == 0.0f ? known - 2.0f : 0.0f;
        const float least_v = settings->jump_v + SPREAD_SHARE * magnitude(common_v);
        state->open_wires = 0;
        for (int32_t k = 0; k + 1 < string->cells; k++) {
            cells[k].is_open_above =
                (uint32_t)wiring_is_open(&cells[k], settings, least_v, unrest_v, others);
            state->open_wires += cells[k].is_open_above;
        }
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
