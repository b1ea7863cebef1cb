/* The unscented Kalman filter behind ukf and stf, on SOC, the RC voltages and hysteresis.
 * Only the OCV is not linear, and with SOC first in the Cholesky factor only two sigma points move
 * it. The sums over the others have a closed form, so no factor is needed and nothing cancels. */
#ifndef BMS_UNSCENTED_H
#define BMS_UNSCENTED_H

#include "circuit_filter.h"
#include "identify.h"

enum { UNSCENTED_HYSTERESIS = CIRCUIT_STATES, UNSCENTED_STATES };

/* What one step has worked out so far. */
typedef struct {
    bms_reading reading;
    bms_point point;
    lane pair_kept;
    lane h[UNSCENTED_STATES], ph[UNSCENTED_STATES], hph;
    lane model_v, load_v, noise_v2;
    lane bend_v2; /* the variance that the OCV's curvature adds */
} unscented_step;

INLINE void unscented_start(bms_ukf *state, const bms_cell *cell, const bms_ukf_settings *settings,
                            lane soc0)
{
    bms_core_start(&state->core, cell, soc0);
    start_identifier(&state->identifier);
    start_circuit(state->covariance, UNSCENTED_STATES, cell, settings->soc0_std,
                  settings->rc0_std_v);
    state->covariance[AT(UNSCENTED_HYSTERESIS, UNSCENTED_HYSTERESIS)] = splat(0.25f);
}

INLINE void unscented_predict(bms_ukf *state, const bms_cell *cell,
                              const bms_ukf_settings *settings, const bms_sample *sample,
                              unscented_step *step)
{
    bms_core *core = &state->core;
    lane *p = state->covariance, *doubt = &p[AT(UNSCENTED_HYSTERESIS, UNSCENTED_HYSTERESIS)];
    step->reading = read_sample(core, cell, sample);
    const lane current_a = step->reading.current_a;
    look_up(cell, core, current_a, &step->point);
    apply_identified(&state->identifier, current_a, &step->point);
    const bms_motion motion = predict_circuit(
        core, p, UNSCENTED_STATES, UNSCENTED_STATES, cell, &step->point, &step->reading, current_a,
        settings->soc_noise, settings->rc_noise_v, sample->step_s);
    step->pair_kept = motion.rc_kept[0];
    step->load_v = overpotential_v(cell, core, &step->point, current_a);
    step->noise_v2 = voltage_variance(step->load_v, settings->voltage_std_v, settings->load_share);
    scale_state(p, UNSCENTED_STATES, UNSCENTED_STATES, UNSCENTED_HYSTERESIS,
                motion.hysteresis_kept);
    *doubt =
        lesser(*doubt + square(splat(settings->hysteresis_noise)) * (sample->step_s / 3600), 1.0f);
}

/* Beyond its ends the curve is mirrored through them, so that an end biases no mean. */
INLINE lane mirrored_ocv_v(const bms_cell *cell, lane soc)
{
    const lane edge = clamp(soc, 0.0f, 1.0f);
    return 2.0f * ocv_at(cell, edge) - ocv_at(cell, clamp(2.0f * edge - soc, 0.0f, 1.0f));
}

/* The unscented transform of the voltage, with beta = 2 and n + kappa = 3. */
INLINE void unscented_transform(const bms_ukf *state, const bms_cell *cell,
                                const bms_ukf_settings *settings, unscented_step *step)
{
    const bms_core *core = &state->core;
    const float alpha2 = settings->alpha * settings->alpha, weight = 1.0f / (6.0f * alpha2);
    const lane reach = greater(root(3.0f * alpha2 * greater(state->covariance[0], 0.0f)), 1e-4f);
    const lane centre_v = ocv_at(cell, core->soc);
    const lane up_v = mirrored_ocv_v(cell, core->soc + reach) - centre_v;
    const lane down_v = mirrored_ocv_v(cell, core->soc - reach) - centre_v;
    const lane shift_v = weight * (up_v + down_v);
    step->model_v =
        centre_v + shift_v + beyond_ocv_v(cell, core, &step->point, step->reading.current_a);
    step->bend_v2 = square(shift_v) * (2.0f + 2.0f * alpha2);
    circuit_gradient(cell, step->h);
    step->h[0] = (up_v - down_v) / (2.0f * reach);
    step->h[UNSCENTED_HYSTERESIS] = step->point.at[BMS_HYSTERESIS_V];
    step->hph = project(state->covariance, UNSCENTED_STATES, UNSCENTED_STATES, step->h, step->ph);
}

INLINE void unscented_update(bms_ukf *state, const bms_cell *cell, const bms_ukf_settings *settings,
                             float step_s, const unscented_step *step, bms_estimate *estimate)
{
    bms_core *core = &state->core;
    const bms_evidence evidence =
        weigh_voltage(cell, step->load_v, step->reading.voltage_v - step->model_v,
                      step->noise_v2 * oversampling(step_s) + step->bend_v2, step->hph, step_s);
    const lane surprise_v = evidence.surprise_v, variance = evidence.variance;
    lane gain[UNSCENTED_STATES];
    absorb(state->covariance, UNSCENTED_STATES, UNSCENTED_STATES, step->ph, step->hph, variance,
           step->reading.has_voltage, gain);
    correct_circuit(core, cell, gain, surprise_v);
    core->hysteresis =
        clamp(core->hysteresis + gain[UNSCENTED_HYSTERESIS] * surprise_v, -1.0f, 1.0f);
    if (settings->identify_s > 0.0f)
        identify(&state->identifier, cell, &step->point, &step->reading, step->pair_kept,
                 surprise_v, surprise_v * variance / (magnitude(step->hph) + variance),
                 settings->identify_s, step_s);
    report(estimate, core->soc, soc_std_of(state->covariance), step->model_v,
           step->point.at[BMS_R0_OHM]);
}

#endif
