/* Runs the kernels over whole blocks of samples and cells. This is what Python calls. */
#ifndef BMS_HOST_H
#define BMS_HOST_H

#include "lanes.h"

#include "bms_state.h"

/* python: begin */
typedef struct bms_signal {
    const char *name, *type;
    int is_per_cell, is_optional;
} bms_signal;

/* Both give NULL past the last. */
const bms_listing *bms_host_listing(int kernel);
const bms_signal *bms_host_signal(int signal);

size_t bms_host_core_words(void);

/* The most cells that this processor runs at once. */
int bms_host_widest(void);

/* `block` has each signal's array, [rows] or [rows][cells], or NULL. Runs rows first to end. */
void bms_host_run(const bms_job *job, void *const *block, size_t first, size_t end,
                  enum bms_action action);

/* One sample for an estimator of one cell. Returns its SOC. */
float bms_host_step(const bms_job *job, float current_a, float voltage_v, float temperature_c,
                    float step_s);
/* python: end */

#endif
