/* Runs one kernel, chosen by number, on one row. */
#ifndef BMS_RUNNER_H
#define BMS_RUNNER_H

#include "kernels.h"

typedef struct {
    uint32_t kernel, cell_words;
    bms_cell cell;
    const void *settings;
    float *state;
} runner_job;

/* A board's counter may wrap after this many bits. */
#define TICK_BITS 0xffffffu

/* Of the kernels' step calls alone. */
typedef struct {
    uint32_t calls, ticks, worst_ticks;
} runner_cost;

extern const bms_listing runner_listings[KERNEL_COUNT];

void runner_run(const runner_job *job, enum bms_action action, bms_string *string,
                runner_cost *cost);

#endif
