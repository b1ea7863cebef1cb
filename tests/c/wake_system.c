/* Wakes a system from the record in a file, if there is one, and rests it at the voltage given.
 * Then it prints the SOC, and saves. */
#include <stdio.h>
#include <stdlib.h>

#include "bms_config.h"

int main(int argc, char **argv)
{
    static bms_system bms;
    static unsigned char record[BMS_SYSTEM_RECORD_BYTES];
    FILE *file = argc == 3 ? fopen(argv[1], "rb") : NULL;
    const size_t bytes = file ? fread(record, 1, sizeof record, file) : 0;
    if (file)
        fclose(file);
    if (bms_system_load(&bms, record, bytes, 3600.0f) != BMS_STATE_OK)
        bms_system_start(&bms, BMS_SOC_FROM_VOLTAGE);

    bms_inputs in = {0.0f, {0.0f}, {25.0f}};
    bms_outputs out;
    for (int row = 0; row < 100; row++) {
        for (int k = 0; k < BMS_CELLS; k++)
            in.voltage_v[k] = strtof(argv[2], NULL);
        bms_system_step(&bms, &in, &out);
    }
    printf("%f\n", (double)out.soc);
    bms_system_save(&bms, record);
    file = fopen(argv[1], "wb");
    return fwrite(record, sizeof record, 1, file) != 1 || fclose(file) != 0;
}
