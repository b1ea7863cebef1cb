/* Draws 1 A at each voltage that it reads, and prints what the system says of the charge left. */
#include <stdio.h>

#include "bms_config.h"

int main(void)
{
    static bms_system bms;
    static bms_outputs out;
    bms_inputs in = {-1.0f, {0.0f}, {25.0f}};
    bms_system_start(&bms, 0.6f);
    while (scanf("%f", &in.voltage_v[0]) == 1)
        bms_system_step(&bms, &in, &out);
    printf("%f %f %d\n", (double)out.charge_left_ah, (double)out.charge_left_std_ah,
           (int)out.needs_full_charge);
    return 0;
}
