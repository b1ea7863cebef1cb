/* Stands in for the sensors in main.c, with a CSV log that has a row for every step.
 * Columns are found by the labels that bms-sim writes. Without those they are taken in order:
 * time, current, each cell's voltage, and the temperatures. */
#ifndef EXAMPLE_LOG_H
#define EXAMPLE_LOG_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bms_config.h"

enum { TIME_AT, CURRENT_AT, VOLTAGE_AT, PROBE_AT = VOLTAGE_AT + BMS_CELLS, WANTED = PROBE_AT + BMS_PROBES };
enum { MOST_FIELDS = 64 + 10 * WANTED, NOT_THERE = MOST_FIELDS };

static char line[64 * MOST_FIELDS];
static const char *fields[MOST_FIELDS + 1];
static int columns[WANTED];

static int is_line_waiting;

static int read_line(void)
{
    const int has_line = is_line_waiting || fgets(line, sizeof line, stdin);
    is_line_waiting = 0;
    return has_line;
}

static int read_fields(void)
{
    char *next = line;
    if (!read_line())
        return 0;
    line[strcspn(line, "\r\n")] = 0;
    for (int k = 0; k <= MOST_FIELDS; k++) {
        fields[k] = next && k < MOST_FIELDS ? next : "";
        if (next && (next = strchr(next, ',')))
            *next++ = 0;
    }
    return 1;
}

/* The first column from `first` on whose label begins and ends so. */
static int find_column(int first, const char *begins, const char *ends)
{
    for (int k = first; k < MOST_FIELDS; k++) {
        const size_t length = strlen(fields[k]);
        if (length >= strlen(ends) && strncmp(fields[k], begins, strlen(begins)) == 0 &&
            strcmp(fields[k] + length - strlen(ends), ends) == 0)
            return k;
    }
    return NOT_THERE;
}

static void find_columns(void)
{
    for (int k = 0; k < WANTED; k++)
        columns[k] = k;
    if (find_column(0, "Current / A", "") == NOT_THERE)
        return;
    columns[TIME_AT] = find_column(0, "", "Time / s");
    columns[CURRENT_AT] = find_column(0, "Current / A", "");
    const char *voltage = find_column(0, "Cell ", "Voltage / V") == NOT_THERE ? "Voltage" : "Cell ";
    int at = -1;
    for (int k = 0; k < BMS_CELLS; k++)
        columns[VOLTAGE_AT + k] = at = find_column(at + 1, voltage, "Voltage / V");
    if (at == NOT_THERE || find_column(at + 1, voltage, "Voltage / V") != NOT_THERE) {
        fprintf(stderr, "The log must have the voltages of %d cell(s), as this export has.\n", BMS_CELLS);
        exit(2);
    }
    const char *probe = find_column(0, "Raw Probe", "") == NOT_THERE ? "" : "Raw Probe";
    at = -1;
    for (int k = 0; k < BMS_PROBES; k++)
        columns[PROBE_AT + k] = at = find_column(at + 1, probe, "/ degC");
}

static int is_number(const char *field)
{
    char *end;
    (void)strtod(field, &end);
    return end != field;
}

/* An empty field is a lost reading. */
static float reading_at(int wanted)
{
    const char *field = fields[columns[wanted]];
    return (float)strtod(is_number(field) ? field : "nan", NULL);
}

static int read_sensors(bms_inputs *in, double *time_s)
{
    static double due_s;
    static long rows;
    if (!read_fields())
        return 0;
    if (rows == 0) {
        find_columns();
        while (!is_number(fields[columns[TIME_AT]]))
            if (!read_fields())
                return 0;
    } else if (!is_number(fields[columns[TIME_AT]])) {
        return read_sensors(in, time_s);
    }
    *time_s = strtod(fields[columns[TIME_AT]], NULL);
    const double late_s = rows++ ? *time_s - due_s : 0, step_s = (double)BMS_STEP_S;
    if (late_s > step_s / 2 || late_s < -step_s / 2) {
        fprintf(stderr, "The row at %g s is not %g s after the last. Give the output of bms-sim replay.\n", *time_s, step_s);
        exit(2);
    }
    due_s = *time_s + step_s;
    in->current_a = reading_at(CURRENT_AT);
    for (int k = 0; k < BMS_CELLS; k++)
        in->voltage_v[k] = reading_at(VOLTAGE_AT + k);
    /* A log with fewer probes than the export gives its first for the rest. */
    for (int k = 0; k < BMS_PROBES; k++)
        in->temperature_c[k] = reading_at(columns[PROBE_AT + k] == NOT_THERE ? PROBE_AT : PROBE_AT + k);
    return 1;
}

#endif
