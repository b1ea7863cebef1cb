/* Once a minute, asks whether any cell of this file's kind, with any current sensor, could have
 * done what this one has. If not, the file is of another cell, and the SOC is not to be trusted. */
#include "stage.h"

#define MISMATCH_PERIOD_S 60.0f
/* A sensor that is still of any use is off by no more than this, */
#define WORST_OFFSET_C 0.12f
/* and one that has read less than this through a calm minute is taken to be right at zero. */
#define ZERO_C 0.01f
/* A minute is calm if the current strays from its mean by less than this. */
#define CALM_C 0.02f
/* SOC may part from the count by this much besides, as the estimator sheds a wrong start. */
#define SLACK_SOC 0.12f
/* The count is compared with SOC over this much SOC or this long, and then from a new place. */
#define STRETCH_SOC 0.6f
#define STRETCH_S (12.0f * 3600.0f)
/* With less counted than this, a SOC that moves is an unseen current and no fault of the file. */
#define LEAST_COUNTED 0.02f
/* The voltage and the resistance must stay out of bounds for this many minutes. */
#define LASTING_MINUTES 5.0f
/* The verdict is lifted once this much SOC has been counted with nothing amiss. */
#define PROBATION_SOC 2.0f
/* The deviation of a SOC that could be anywhere from 0 to 1. */
#define ANYWHERE_STD 0.29f

static float mismatch_mean(const float *values, int32_t cells)
{
    float sum = 0.0f;
    for (int32_t k = 0; k < cells; k++)
        sum += values[k];
    return sum / (float)cells;
}

/* Compares how far SOC has moved with the charge that was counted. */
static uint32_t mismatch_of_size(bms_mismatch *state, const bms_mismatch_settings *settings,
                                 const bms_string *string)
{
    const float soc = mismatch_mean(string->soc, string->cells);
    const float soc_std = mismatch_mean(string->soc_std, string->cells);
    const float way = state->counted < 0.0f ? -1.0f : 1.0f, counted = way * state->counted;
    const float moved = way * (soc - state->anchor_soc);
    const float offset_c = state->reads_zero > 0.0f ? ZERO_C : WORST_OFFSET_C;
    const float slack =
        SLACK_SOC + 2.0f * (soc_std + state->anchor_std) + offset_c * state->stretch_s / 3600.0f;
    uint32_t found = 0;
    if (state->has_anchor > 0.0f && counted > LEAST_COUNTED) {
        if (moved > counted / settings->least_capacity + slack)
            found = BMS_MOVES_TOO_FAR;
        if (moved < counted / settings->most_capacity - slack)
            found = BMS_MOVES_TOO_LITTLE;
    }
    if (state->has_anchor == 0.0f || counted > STRETCH_SOC || state->stretch_s > STRETCH_S) {
        state->anchor_soc = soc;
        state->anchor_std = soc_std;
        state->counted = state->stretch_s = 0.0f;
        state->has_anchor = (float)(state->age_s >= settings->settle_s);
    }
    return found;
}

static uint32_t mismatch_of_voltage(bms_mismatch *state, const bms_mismatch_settings *settings,
                                    const bms_string *string)
{
    const float scale =
        string->resistance_scale ? mismatch_mean(string->resistance_scale, string->cells) : 1.0f;
    const uint32_t found =
        (state->misfit_vs > settings->misfit_v * state->elapsed_s ? BMS_VOLTAGE_UNEXPLAINED : 0) |
        (scale > settings->most_resistance ? BMS_RESISTANCE_TOO_HIGH : 0) |
        (scale < settings->least_resistance ? BMS_RESISTANCE_TOO_LOW : 0);
    state->minutes_off = found ? lesser(state->minutes_off + 1.0f, LASTING_MINUTES) : 0.0f;
    return state->minutes_off >= LASTING_MINUTES ? found : 0;
}

SELDOM void mismatch_minute(bms_mismatch *state, const bms_mismatch_settings *settings,
                            const bms_string *string)
{
    const float mean_c = state->charge_cs / state->elapsed_s;
    const int is_calm = state->squares_ccs / state->elapsed_s - square(mean_c) < CALM_C * CALM_C;
    if (is_calm && magnitude(mean_c) < WORST_OFFSET_C)
        state->reads_zero = (float)(magnitude(mean_c) < ZERO_C);
    state->counted += state->charge_cs / 3600.0f;
    state->stretch_s += state->elapsed_s;
    state->age_s = lesser(state->age_s + state->elapsed_s, settings->settle_s);
    /* An estimator with no deviation may not be using the voltage at all. */
    const uint32_t found = string->soc_std[0] > 0.0f
                               ? mismatch_of_size(state, settings, string) |
                                     mismatch_of_voltage(state, settings, string)
                               : 0;
    state->probation =
        found ? PROBATION_SOC : state->probation - magnitude(state->charge_cs) / 3600.0f;
    state->probation = greater(state->probation, 0.0f);
    state->causes = state->probation > 0.0f ? state->causes | found : 0;
    state->elapsed_s = state->charge_cs = state->squares_ccs = state->misfit_vs = 0.0f;
}

BMS_API void bms_mismatch_step(bms_mismatch *state, bms_mismatch_cell *cells, const bms_cell *cell,
                               const bms_mismatch_settings *settings, bms_string *string)
{
    const float step_s = string->step_s, rate_c = string->current_a / cell->capacity_ah;
    (void)cells;
    if (is_known(rate_c) && string->slept_s == 0.0f) {
        /* The better of the first and the last cell, so that one bad cell does not condemn the
         * file. */
        const int32_t last = string->cells - 1;
        const float misfit_v = lesser(magnitude(string->voltage_v[0] - string->model_v[0]),
                                      magnitude(string->voltage_v[last] - string->model_v[last]));
        state->elapsed_s += step_s;
        state->charge_cs += rate_c * step_s;
        state->squares_ccs += square(rate_c) * step_s;
        state->misfit_vs += greater(misfit_v, 0.0f) * step_s;
    } else {
        state->blind_s += step_s + string->slept_s;
    }
    if (RARELY(state->blind_s > MISMATCH_PERIOD_S)) /* charge may have flowed unseen */
        state->blind_s = state->has_anchor = state->age_s = 0.0f;
    if (RARELY(state->elapsed_s >= MISMATCH_PERIOD_S))
        mismatch_minute(state, settings, string);

    string->mismatch = state->causes;
    if (RARELY(state->causes != 0)) {
        string->faults |= BMS_MODEL_MISMATCH;
        for (int32_t k = 0; k < string->cells; k++)
            string->soc_std[k] = greater(string->soc_std[k], ANYWHERE_STD);
    }
}
