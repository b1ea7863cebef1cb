/* An example to start from. On a board, read your sensors in read_sample and call step every
 * BMS_STEP_S. Here the samples are CSV rows on stdin: time, current, each cell's voltage, and
 * optionally a temperature. The argument, if any, is the starting SOC. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bms_config.h"

static float voltage_v[BMS_CELLS], temperature_c[BMS_CELLS], cell_current_a[BMS_CELLS];
static float soc[BMS_CELLS], soc_std[BMS_CELLS];
static uint32_t cell_faults[BMS_CELLS];
static float capacity_ah[BMS_CELLS], capacity_std_ah[BMS_CELLS];
static float resistance_scale[BMS_CELLS], resistance_std[BMS_CELLS];
static float bleed_a[BMS_CELLS];

static bms_string string = {
    .cells = BMS_CELLS,
    .step_s = BMS_STEP_S,
    .voltage_v = voltage_v,
    .temperature_c = temperature_c,
    .cell_current_a = cell_current_a,
    .cell_faults = cell_faults,
    .soc = soc,
    .soc_std = soc_std,
    .capacity_std_ah = capacity_std_ah,
    .resistance_scale = resistance_scale,
    .resistance_std = resistance_std,
    .bleed_a = bleed_a,
};

static bms_robust estimators[BMS_CELLS];
static bms_screen screen;
static bms_screen_cell screen_cells[BMS_CELLS];
static bms_health health;
static bms_health_cell health_cells[BMS_CELLS];
static bms_pack pack;
static bms_audit audit;
static bms_audit_cell audit_cells[BMS_CELLS];
static bms_protect protect;
static bms_limits limits;
static bms_limits_cell limits_cells[BMS_CELLS];
static bms_balance balance;
static bms_balance_cell balance_cells[BMS_CELLS];

static void step(void)
{
    bms_screen_step(&screen, screen_cells, &bms_stage_cell, &bms_screen_config, &string);
    for (int k = 0; k < BMS_CELLS; k++) {
        const bms_sample sample = {cell_current_a[k], voltage_v[k], temperature_c[k], BMS_STEP_S};
        bms_estimate estimate;
        bms_robust_step(&estimators[k], &bms_estimator_cell, &bms_robust_config, &sample, &estimate);
        soc[k] = estimate.soc;
        soc_std[k] = estimate.soc_std;
    }
    string.capacity_ah = capacity_ah;
    bms_health_step(&health, health_cells, &bms_stage_cell, &bms_health_config, &string);
    string.capacity_ah = NULL; /* only the resistance is used, unless exported with --track-capacity */
    bms_pack_step(&pack, NULL, &bms_stage_cell, &bms_pack_config, &string);
    bms_audit_step(&audit, audit_cells, &bms_stage_cell, &bms_audit_config, &string);
    bms_protect_step(&protect, NULL, &bms_stage_cell, &bms_protect_config, &string);
    bms_limits_step(&limits, limits_cells, &bms_stage_cell, &bms_limits_config, &string);
    bms_balance_step(&balance, balance_cells, &bms_stage_cell, &bms_balance_config, &string);
    /* Switch the bleed resistors where bleed_a is above zero, and remove this line. */
    memset(bleed_a, 0, sizeof bleed_a);
}

/* The next number of a row; NaN if its field is empty or absent. */
static double next_field(char **row)
{
    char *end;
    const double value = strtod(*row, &end);
    const int is_number = end != *row;
    *row = strchr(end, ',') ? strchr(end, ',') + 1 : end + strlen(end);
    return is_number ? value : (double)NAN;
}

static int read_sample(double *time_s)
{
    static char line[4096 + 64 * BMS_CELLS];
    char *row;
    do { /* past the header */
        if (!(row = fgets(line, sizeof line, stdin)))
            return 0;
    } while (isnan(*time_s = next_field(&row)));
    string.current_a = (float)next_field(&row);
    for (int k = 0; k < BMS_CELLS; k++)
        voltage_v[k] = (float)next_field(&row);
    const float degc = (float)next_field(&row);
    for (int k = 0; k < BMS_CELLS; k++)
        temperature_c[k] = degc;
    return 1;
}

int main(int argc, char **argv)
{
    const int failed_row = bms_self_test();
    if (failed_row) {
        fprintf(stderr, "The self-test differs from row %d. Compile with -ffp-contract=off.\n", failed_row);
        return 1;
    }
    fprintf(stderr, "The self-test passed for %s.\n", bms_cell_name);
    if (argc > 1 && strcmp(argv[1], "--self-test") == 0)
        return 0;

    const float soc0 = argc > 1 ? (float)atof(argv[1]) : BMS_SOC_FROM_VOLTAGE;
    for (int k = 0; k < BMS_CELLS; k++)
        bms_robust_start(&estimators[k], &bms_estimator_cell, &bms_robust_config, soc0);
    puts("Test Time / s,SOC / 1,Display SOC / 1,Discharge Power Limit / W,Charge Power Limit / W,Remaining Energy / Wh");
    for (double time_s; read_sample(&time_s);) {
        step();
        printf("%.15g,%.9g,%.9g", time_s, (double)string.pack_soc, (double)string.display_soc);
        printf(",%.9g,%.9g,%.9g", (double)string.discharge_limit_w, (double)string.charge_limit_w,
               (double)string.energy_wh);
        putchar('\n');
    }
    return 0;
}
