/* No single sample decides anything: a reading is believed once another bears it out, and is
 * otherwise treated as missing. */
#ifndef BMS_GLITCH_H
#define BMS_GLITCH_H

#include "model.h"

/* A logger's row may be given again and again for this long, and is still one sample. */
#define LONGEST_ROW_S 5.5f
/* A smaller jump in current moves SOC by less than a point in such a row. */
#define JUMP_C_RATE 5.0f
/* No cell has less than this share of its file's resistance, so a real jump shows
 * in the voltage. */
#define LEAST_RESISTANCE_SHARE 0.25f
/* A smaller change in voltage may be lost in the noise. */
#define LEAST_SHOWN_V 0.015f
/* The pairs add up to about this many times what the series resistance shows, half within: */
#define PAIRS_SHARE 2.0f
#define PAIRS_S 1.0f
/* A cell is too heavy to change by more from one sample to the next. */
#define JUMP_K 5.0f
#define JUMP_K_PER_S 0.1f
/* The OCV that two samples imply may differ by this for noise, and by more under load, up to: */
#define AGREES_V 0.02f
#define WIDEST_AGREEMENT_V 0.3f

INLINE void replace_witness(bms_witness *witness, mask wanted, const bms_witness *other)
{
    witness->current_a = pick(wanted, other->current_a, witness->current_a);
    witness->voltage_v = pick(wanted, other->voltage_v, witness->voltage_v);
    witness->ocv_v = pick(wanted, other->ocv_v, witness->ocv_v);
}

INLINE void add_witness(bms_witness *witnesses, mask wanted, const bms_witness *latest)
{
    replace_witness(&witnesses[1], wanted, &witnesses[0]);
    replace_witness(&witnesses[0], wanted, latest);
}

/* Whether the temperature has jumped from the one in use, and has not yet stayed for a row. */
INLINE mask has_temperature_jumped(lane *jumped_s, const bms_core *core, const bms_sample *sample)
{
    const lane jump_k = magnitude(sample->temperature_c - core->temperature_c);
    const mask has_jumped =
        (jump_k > JUMP_K + JUMP_K_PER_S * sample->step_s) & (*jumped_s < LONGEST_ROW_S) &
        is_usable_temperature(sample->temperature_c) & (core->awaits_sample == 0.0f);
    *jumped_s = pick(has_jumped, *jumped_s + sample->step_s, 0.0f);
    return has_jumped;
}

/* Whether this is the last sample over again, which was doubted and has not yet lasted. */
INLINE mask repeats_doubted(const bms_witness *last, const bms_reading *reading, lane doubted_s)
{
    return (doubted_s > 0.0f) & (doubted_s < LONGEST_ROW_S) & reading->has_voltage &
           (reading->current_a == last->current_a) & (reading->voltage_v == last->voltage_v);
}

/* Whether the current is far from the last two, while the voltage does not show the jump. */
INLINE mask is_false_current(const bms_witness *witnesses, const bms_cell *cell,
                             const bms_core *core, const bms_reading *reading)
{
    const float most_a = JUMP_C_RATE * cell->capacity_ah;
    const lane jump_a = reading->current_a - witnesses[0].current_a;
    const mask has_jumped = reading->has_voltage & (magnitude(jump_a) > most_a) &
                            (magnitude(reading->current_a - witnesses[1].current_a) > most_a);
    if (!RARELY(any(has_jumped)))
        return has_jumped;
    bms_point point;
    look_up(cell, core, reading->current_a, &point);
    const lane shown_ohm = (reading->voltage_v - witnesses[0].voltage_v) / jump_a;
    return has_jumped & (witnesses[0].voltage_v > 0.0f) &
           (shown_ohm < LEAST_RESISTANCE_SHARE * point.at[BMS_R0_OHM]);
}

/* How far the pairs may be off after a current that is missing, or after a smaller jump that the
 * voltage does not show. Such a jump is still counted, since the voltage may only be late. */
INLINE lane unseen_polarisation_v(const bms_witness *witnesses, const bms_point *point,
                                  const bms_reading *reading, float step_s)
{
    bms_witness last = witnesses[0];
    replace_witness(&last, last.ocv_v == 0.0f, &witnesses[1]);
    const lane due_v = (reading->current_a - last.current_a) * point->at[BMS_R0_OHM];
    const lane shown_v = reading->voltage_v - last.voltage_v;
    const mask is_unshown = reading->has_voltage & (magnitude(due_v) > LEAST_SHOWN_V) &
                            (shown_v * due_v < LEAST_RESISTANCE_SHARE * square(due_v));
    const mask is_unseen = (is_unshown | fails(reading->has_current)) & (last.ocv_v > 0.0f);
    return pick(is_unseen, magnitude(due_v) * (PAIRS_SHARE * step_s / (step_s + PAIRS_S)), 0.0f);
}

/* Whether a sample implies about the same OCV as the witness. */
INLINE mask bears_out(const bms_witness *witness, const bms_witness *sample, lane leeway_v)
{
    return magnitude(sample->ocv_v - witness->ocv_v) <=
           lesser(AGREES_V + leeway_v, WIDEST_AGREEMENT_V);
}

/* Makes a false current a missing one, and a repeat of a doubted sample as missing as that was.
 * A witness whose current was false implies no OCV. */
INLINE void drop_glitches(bms_witness *witnesses, const bms_cell *cell, const bms_core *core,
                          bms_reading *reading, lane doubted_s)
{
    const mask repeats = repeats_doubted(&witnesses[0], reading, doubted_s);
    const mask is_false = is_false_current(witnesses, cell, core, reading);
    if (RARELY(any(repeats | is_false))) {
        const bms_witness dropped = {reading->current_a, reading->voltage_v, splat(0.0f)};
        reading->has_current &= fails(is_false | (repeats & (witnesses[0].ocv_v == 0.0f)));
        reading->has_voltage &= fails(is_false | repeats);
        reading->current_a = pick(reading->has_current, reading->current_a, 0.0f);
        add_witness(witnesses, is_false, &dropped);
    }
}

#endif
