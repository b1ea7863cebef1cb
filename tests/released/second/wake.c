/* A board's program around bms_system. Usage: wake RECORD < rows of amps, each cell's volts, degC.
 * It wakes from RECORD if that loads, and saves over it at the end. */
#include <stdio.h>

#include "bms_config.h"

static bms_system bms;
static unsigned char record[BMS_SYSTEM_RECORD_BYTES];

static int read_sensors(bms_inputs *in)
{
    int count = scanf("%f", &in->current_a);
    for (int k = 0; k < BMS_CELLS; k++)
        count += scanf("%f", &in->voltage_v[k]);
    return count + scanf("%f", &in->temperature_c[0]) == BMS_CELLS + 2;
}

int main(int argc, char **argv)
{
    FILE *flash = argc > 1 ? fopen(argv[1], "r+b") : NULL;
    if (!flash || (fread(record, 1, sizeof record, flash) == 0 && ferror(flash)))
        return 1;
    if (bms_system_load(&bms, record, sizeof record, 0.0f) != BMS_STATE_OK)
        bms_system_start(&bms, BMS_SOC_FROM_VOLTAGE);
    bms_outputs out;
    for (bms_inputs in; read_sensors(&in);) {
        bms_system_step(&bms, &in, &out);
        for (int k = 0; k < BMS_CELLS; k++)
            printf("%.9g %.9g ", (double)out.cell_soc[k], (double)out.cell_capacity_ah[k]);
        printf("%u\n", (unsigned)out.trips);
    }
    bms_system_save(&bms, record);
    rewind(flash);
    return fwrite(record, sizeof record, 1, flash) != 1 || fclose(flash) != 0;
}
