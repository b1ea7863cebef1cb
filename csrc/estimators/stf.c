/* The strong tracking filter (Zhang et al., 2018): a ukf that doubts its SOC anew for as long as
 * the voltage surprises it more than it expects. */
#include "unscented.h"

BMS_API void bms_stf_start(bms_stf *state, const bms_cell *cell, const bms_stf_settings *settings,
                           lane soc0)
{
    unscented_start(&state->ukf, cell, &settings->ukf, soc0);
    state->surprise_v2 = splat(0.0f);
}

BMS_API void bms_stf_step(bms_stf *state, const bms_cell *cell, const bms_stf_settings *settings,
                          const bms_sample *sample, bms_estimate *estimate)
{
    bms_ukf *ukf = &state->ukf;
    lane *p = ukf->covariance;
    unscented_step step;
    unscented_predict(ukf, cell, &settings->ukf, sample, &step);
    unscented_transform(ukf, cell, &settings->ukf, &step);

    const mask heard = step.reading.has_voltage;
    const lane surprise_v = step.reading.voltage_v - step.model_v;
    const lane recent_v2 = (settings->forgetting * state->surprise_v2 + square(surprise_v)) /
                           (1.0f + settings->forgetting);
    state->surprise_v2 = pick(heard, snap(recent_v2), state->surprise_v2);
    /* A surprise that is blamed on the model is no reason to doubt SOC. */
    const lane noise_v2 = step.noise_v2 + beyond_depth_variance(cell, step.load_v, surprise_v);
    const lane excess_v2 = state->surprise_v2 - settings->softening * noise_v2;
    /* At most most_fading a second, and never past the doubt of the start. */
    const lane most = lesser(1.0f + (settings->most_fading - 1.0f) / oversampling(sample->step_s),
                             square(splat(settings->ukf.soc0_std)) / (p[0] + 1e-12f));
    const lane fading = greater(lesser(excess_v2 / (step.hph + step.bend_v2 + 1e-12f), most), 1.0f);
    if (any(heard & (fading > 1.0f))) {
        scale_state(p, UNSCENTED_STATES, UNSCENTED_STATES, 0, pick(heard, root(fading), 1.0f));
        unscented_transform(ukf, cell, &settings->ukf, &step);
    }
    unscented_update(ukf, cell, &settings->ukf, sample->step_s, &step, estimate);
}
