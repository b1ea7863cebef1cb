/* The strong tracking filter (Zhang et al., 2018): a ukf that doubts its SOC anew for as long as
 * the voltage surprises it more than it expects. */
#include "unscented.h"

BMS_API void bms_stf_start(bms_stf *state, const bms_cell *cell, const bms_stf_settings *settings,
                           lane soc0)
{
    unscented_start(&state->ukf, cell, &settings->ukf, soc0);
    state->surprise_v2 = splat(0.0f);
}

/* Fading stops at this sum of variances, or what the voltage cannot show would overflow. */
#define STF_MOST_TRACE 1000.0f

/* Eqs. 40 and 41, in which M comes to C P C' before Q is added. */
INLINE lane stf_published_fading(const bms_stf *state, const bms_cell *cell,
                                 const bms_stf_settings *settings, const unscented_step *step)
{
    lane c[UNSCENTED_STATES], pc[UNSCENTED_STATES];
    lane excess_v2 = state->surprise_v2 - settings->softening * step->noise_v2;
    for (int k = 0; k < UNSCENTED_STATES; k++)
        c[k] = step->h[k];
    ocv_and_slope(cell, state->ukf.core.soc, &c[0]);
    lane trace = splat(0.0f);
    for (int k = 0; k < UNSCENTED_STATES; k++) {
        excess_v2 -= square(c[k]) * step->noise[k];
        trace += state->ukf.covariance[AT(k, k)];
    }
    const lane m_v2 = project(state->ukf.covariance, UNSCENTED_STATES, UNSCENTED_STATES, c, pc);
    return clamp(excess_v2 / (magnitude(m_v2) + 1e-12f), 1.0f,
                 pick(trace < STF_MOST_TRACE, settings->most_fading, 1.0f));
}

/* Inflates only the doubt of SOC: by at most most_fading a second, and never past the start's. */
INLINE void stf_doubt_soc(bms_stf *state, const bms_cell *cell, const bms_stf_settings *settings,
                          unscented_step *step, float step_s)
{
    lane *p = state->ukf.covariance;
    const mask heard = step->reading.has_voltage;
    /* A surprise that is blamed on the model is no reason to doubt SOC. */
    const lane noise_v2 =
        step->noise_v2 +
        beyond_depth_variance(cell, step->load_v, step->reading.voltage_v - step->model_v);
    const lane excess_v2 = state->surprise_v2 - settings->softening * noise_v2;
    const lane most = lesser(1.0f + (settings->most_fading - 1.0f) / oversampling(step_s),
                             square(splat(settings->ukf.soc0_std)) / (p[0] + 1e-12f));
    const lane fading =
        greater(lesser(excess_v2 / (step->hph + step->bend_v2 + 1e-12f), most), 1.0f);
    if (any(heard & (fading > 1.0f))) {
        scale_state(p, UNSCENTED_STATES, UNSCENTED_STATES, 0, pick(heard, root(fading), 1.0f));
        unscented_transform(&state->ukf, cell, &settings->ukf, step);
    }
}

BMS_API void bms_stf_step(bms_stf *state, const bms_cell *cell, const bms_stf_settings *settings,
                          const bms_sample *sample, bms_estimate *estimate)
{
    bms_ukf *ukf = &state->ukf;
    unscented_step step;
    unscented_predict(ukf, cell, &settings->ukf, sample, &step);
    unscented_transform(ukf, cell, &settings->ukf, &step);

    const mask heard = step.reading.has_voltage;
    const lane surprise_v2 = square(step.reading.voltage_v - step.model_v);
    const lane recent_v2 =
        (settings->forgetting * state->surprise_v2 + surprise_v2) / (1.0f + settings->forgetting);
    state->surprise_v2 = pick(heard, snap(recent_v2), state->surprise_v2);
    lane fading = splat(1.0f);
    if (unscented_is_published(&settings->ukf)) {
        state->surprise_v2 = pick(heard & step.reading.is_first, surprise_v2, state->surprise_v2);
        fading = pick(heard, stf_published_fading(state, cell, settings, &step), 1.0f);
    } else {
        stf_doubt_soc(state, cell, settings, &step, sample->step_s);
    }
    unscented_update(ukf, cell, &settings->ukf, sample->step_s, &step, fading, estimate);
}
