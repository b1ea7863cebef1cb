/* An example to start from. On a board, read your sensors every BMS_STEP_S, and switch your
 * contactors and bleed resistors. Here the sensors are a CSV log on stdin, and the outputs are
 * printed; or bms-sim check is at the other end. The argument, if any, is the starting SOC. */
#include "example_device.h"
#include "example_log.h"

static bms_system bms;

static void act_on(const bms_outputs *out, double time_s)
{
    printf("%.15g,%.9g,%.9g", time_s, (double)out->soc, (double)out->display_soc);
    printf(",%.9g,%.9g,%.9g,%d,%d", (double)out->discharge_limit_w, (double)out->charge_limit_w,
           (double)out->energy_wh, (int)out->may_discharge, (int)out->may_charge);
    putchar('\n');
}

int main(int argc, char **argv)
{
    if (bms_self_test()) {
        fputs("The self-test differs from the host. See README.md for the compiler's flags.\n", stderr);
        return 1;
    }
    fprintf(stderr, "The self-test passed for %s.\n", bms_cell_name);
    if (argc > 1 && strcmp(argv[1], "--self-test") == 0)
        return 0;

    char *end = NULL;
    const float soc0 = argc > 1 ? (float)strtod(argv[1], &end) : BMS_SOC_FROM_VOLTAGE;
    if (end && (end == argv[1] || *end)) {
        fputs("The argument is --self-test, or a guess at the SOC from 0 to 1.\n", stderr);
        return 2;
    }
    if (is_host_calling()) {
        serve_host(&bms, soc0);
        return 0;
    }
    bms_system_start(&bms, soc0);
    puts("Test Time / s,SOC / 1,Display SOC / 1,Discharge Power Limit / W,Charge Power Limit / W,Remaining Energy / Wh,May Discharge / 1,May Charge / 1");
    bms_inputs in;
    bms_outputs out;
    for (double time_s; read_sensors(&in, &time_s);) {
        bms_system_step(&bms, &in, &out);
        act_on(&out, time_s);
    }
    return 0;
}
