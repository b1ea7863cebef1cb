/* What each lanes_*.c offers to host.c, which chooses among them. They know nothing of it. */
#ifndef BMS_HOST_LANES_H
#define BMS_HOST_LANES_H

#define BMS_ON_HOST

#include <stddef.h>

#include "kernels.h"
#include "widest.h"

/* python: begin */
typedef struct bms_job {
    int kernel; /* its place in the listings */
    int lanes;  /* 1, 4, 8 or 16, and at most bms_host_widest() */
    const bms_cell *cell;
    const float *settings;
    float step_s;
    size_t cells;
    float *state;           /* the same layout at any lane width */
    size_t settings_stride; /* 0, or the words between each cell's own settings, for robust */
} bms_job;
/* python: end */

void bms_host_run_1(const bms_job *job, void *const *block, size_t first, size_t end);
void bms_host_run_4(const bms_job *job, void *const *block, size_t first, size_t end);
void bms_host_run_8(const bms_job *job, void *const *block, size_t first, size_t end);
void bms_host_run_16(const bms_job *job, void *const *block, size_t first, size_t end);
void bms_host_start(const bms_job *job, const float *soc0);
void bms_host_adjust(const bms_job *job, void *const *block, size_t row, size_t cell_words);

#endif
