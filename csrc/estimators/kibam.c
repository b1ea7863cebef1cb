/* Counting, less the charge that the kinetic battery model holds back (Kim et al., 2013). */
#include "model.h"

BMS_API void bms_kibam_start(bms_kibam *state, const bms_cell *cell,
                             const bms_kibam_settings *settings, lane soc0)
{
    (void)settings;
    bms_core_start(&state->core, cell, soc0);
    state->unavailable = splat(0.0f);
}

BMS_API void bms_kibam_step(bms_kibam *state, const bms_cell *cell,
                            const bms_kibam_settings *settings, const bms_sample *sample,
                            bms_estimate *estimate)
{
    bms_core *core = &state->core;
    const bms_reading reading = read_sample(core, cell, sample);
    const lane current_a = flowed_a(&reading, reading.current_a);
    bms_point point;
    look_up(cell, core, reading.current_a, &point);
    advance(core, cell, &point, current_a, sample->step_s);

    /* Charging gives back what was held, but cannot make more available than is there. */
    const float bound_ratio = (1.0f - settings->available_share) / settings->available_share;
    const lane steady = -current_a * core->soc_per_as * (bound_ratio * settings->recovery_s);
    const lane share = settled((sample->step_s + reading.slept_s) / settings->recovery_s);
    state->unavailable =
        snap(clamp(state->unavailable + share * (steady - state->unavailable), 0.0f, 1.0f));

    const lane model_v =
        ocv_at(cell, core->soc) + beyond_ocv_v(cell, core, &point, reading.current_a);
    report(estimate, greater(core->soc - state->unavailable, 0.0f), splat(0.0f), model_v,
           point.at[BMS_R0_OHM]);
}
