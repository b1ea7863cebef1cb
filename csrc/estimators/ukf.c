/* The unscented Kalman filter (Zhang et al., 2018). */
#include "unscented.h"

BMS_API void bms_ukf_start(bms_ukf *state, const bms_cell *cell, const bms_ukf_settings *settings,
                           lane soc0)
{
    unscented_start(state, cell, settings, soc0);
}

BMS_API void bms_ukf_step(bms_ukf *state, const bms_cell *cell, const bms_ukf_settings *settings,
                          const bms_sample *sample, bms_estimate *estimate)
{
    unscented_step step;
    unscented_predict(state, cell, settings, sample, &step);
    unscented_transform(state, cell, settings, &step);
    unscented_update(state, cell, settings, sample->step_s, &step, splat(1.0f), estimate);
}
