/* Makes main.c a device for bms-sim check and replay --command: a line in and a line out for each
 * sample. On a board, the lines would come and go through a serial port. */
#ifndef EXAMPLE_DEVICE_H
#define EXAMPLE_DEVICE_H

#include "example_log.h"

/* After a power cut, a pack that rests further than this from the saved SOC's OCV is another one. */
#define SAME_PACK_V 0.06f

/* Looks at the first line, and leaves it to be read again. */
static int is_host_calling(void)
{
    is_line_waiting = read_line();
    return strncmp(line, "0 ", 2) == 0 && !strchr(line, ',');
}

static unsigned long parse_sample(bms_inputs *in, float *step_s)
{
    char *next = line;
    const unsigned long sequence = strtoul(next, &next, 10);
    *step_s = strtof(next, &next);
    in->current_a = strtof(next, &next);
    const long cells = strtol(next, &next, 10);
    for (int k = 0; k < BMS_CELLS && k < cells; k++)
        in->voltage_v[k] = strtof(next, &next);
    const long probes = strtol(next, &next, 10);
    if (cells != BMS_CELLS || probes > BMS_PROBES) {
        fprintf(stderr, "This export is for --series %d --probes %d.\n", BMS_CELLS, BMS_PROBES);
        exit(2);
    }
    for (int k = 0; k < BMS_PROBES; k++)
        in->temperature_c[k] = k < probes ? strtof(next, &next) : k ? in->temperature_c[0] : strtof("nan", NULL);
    return sequence;
}

static int is_same_pack(const bms_inputs *in, const bms_outputs *last)
{
    const float segments = (float)(bms_estimator_cell.ocv_points - 1);
    for (int k = 0; k < BMS_CELLS; k++) {
        const float gap_v = in->voltage_v[k] - bms_estimator_cell.ocv_v[(int)(last->cell_soc[k] * segments + 0.5f)];
        if (gap_v > SAME_PACK_V || gap_v < -SAME_PACK_V)
            return 0;
    }
    return 1;
}

static void answer(unsigned long sequence, const bms_outputs *out)
{
    printf("%lu soc=%.9g soc_std=%.9g capacity_ah=%.9g", sequence, (double)out->soc, (double)out->soc_std,
           (double)out->capacity_ah);
    printf(" may_charge=%d may_discharge=%d charge_limit_a=%.9g discharge_limit_a=%.9g bleed=", (int)out->may_charge,
           (int)out->may_discharge, (double)out->charge_limit_a, (double)out->discharge_limit_a);
    for (int k = 0; k < BMS_CELLS; k++)
        putchar(out->bleed[k] ? '1' : '0');
    putchar('\n');
    fflush(stdout);
}

static void serve_host(bms_system *bms, float soc0)
{
    static unsigned char record[BMS_SYSTEM_RECORD_BYTES]; /* stands in for flash */
    static bms_outputs out;
    bms_inputs in;
    float step_s, due_s = 0.0f, charge_as = 0.0f;
    for (int has_run = 0; read_line(); has_run = 1) {
        const unsigned long sequence = parse_sample(&in, &step_s);
        if (sequence == 0) {
            if (has_run)
                bms_system_save(bms, record);
            if (!has_run || !is_same_pack(&in, &out) ||
                bms_system_load(bms, record, sizeof record, step_s) != BMS_STATE_OK)
                bms_system_start(bms, soc0);
            due_s = charge_as = 0.0f;
            step_s = BMS_STEP_S;
        }
        /* The system has a step of its own. It takes as many as fit, on the mean current. */
        charge_as += in.current_a * step_s;
        due_s += step_s;
        in.current_a = charge_as / due_s;
        for (; due_s > 0.999f * BMS_STEP_S; due_s -= BMS_STEP_S)
            bms_system_step(bms, &in, &out);
        due_s = due_s > 0.001f * BMS_STEP_S ? due_s : 0.0f;
        charge_as = due_s > 0.0f ? in.current_a * due_s : 0.0f;
        answer(sequence, &out);
    }
}

#endif
