/* The board of docs/hardware.md as it was released. Usage: board RECORD < rows of amps, volts, degC.
 * It wakes from RECORD if that loads, and saves over it at the end. */
#include <stdio.h>

#include "bms_config.h"

static bms_robust state;
unsigned char record[BMS_RECORD_BYTES(sizeof state)]; /* in memory that survives */

static void wake(float slept_s)
{
    const bms_cell *cell = &bms_estimator_cell;
    if (bms_state_load(record, sizeof record, "robust", bms_fingerprint(cell), &state,
                       sizeof state) == BMS_STATE_OK)
        bms_core_sleep(&state.core, cell, slept_s);
    else
        bms_robust_start(&state, cell, &bms_robust_config, BMS_SOC_FROM_VOLTAGE);
}

static float step(float current_a, float voltage_v, float temperature_c)
{
    const bms_sample sample = {current_a, voltage_v, temperature_c, BMS_STEP_S};
    bms_estimate estimate;
    bms_robust_step(&state, &bms_estimator_cell, &bms_robust_config, &sample, &estimate);
    return estimate.soc;
}

static void power_down(void)
{
    bms_state_save(record, "robust", bms_fingerprint(&bms_estimator_cell), &state, sizeof state);
}

int main(int argc, char **argv)
{
    FILE *flash = argc > 1 ? fopen(argv[1], "r+b") : NULL;
    if (!flash || (fread(record, 1, sizeof record, flash) == 0 && ferror(flash)))
        return 1;
    wake(0.0f);
    for (float amps, volts, degc; scanf("%f %f %f", &amps, &volts, &degc) == 3;)
        printf("%.9g\n", (double)step(amps, volts, degc));
    power_down();
    rewind(flash);
    return fwrite(record, sizeof record, 1, flash) != 1 || fclose(flash) != 0;
}
