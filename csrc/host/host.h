/* Runs the kernels over whole blocks of samples and cells. This is what Python calls. */
#ifndef BMS_HOST_H
#define BMS_HOST_H

#include <stddef.h>

#include "../bms.h"

#if defined(__x86_64__) && defined(__GNUC__) && !defined(BMS_PORTABLE)
#define BMS_HAS_VECTORS 1
#endif

/* python: begin */
typedef struct bms_job {
    int estimator; /* its place in BMS_ESTIMATORS */
    const bms_cell *cell;
    const float *settings;
    float step_s;
    size_t cells;
    float *states; /* [cells][state words], whatever the lane width */
} bms_job;

/* Arrays are [samples][cells]. An input that is `shared` is [samples]. An output may be NULL. */
typedef struct bms_block {
    size_t samples;
    const float *current_a, *voltage_v, *temperature_c;
    int current_is_shared, temperature_is_shared;
    float *soc, *soc_std, *model_v;
} bms_block;

typedef struct bms_listing {
    const char *name;
    size_t state_words, setting_words;
} bms_listing;

/* NULL past the last estimator. */
const bms_listing *bms_host_listing(int estimator);

/* The most cells that this processor runs at once. */
int bms_host_widest(void);

void bms_host_start(const bms_job *job, const float *soc0);

/* lanes is 1, 4, 8 or 16, and at most bms_host_widest(). */
void bms_host_run(const bms_job *job, const bms_block *block, int lanes);

/* One sample for a job of one cell. Returns its SOC. */
float bms_host_step(const bms_job *job, float current_a, float voltage_v, float temperature_c);
/* python: end */

void bms_host_run_1(const bms_job *job, const bms_block *block);
void bms_host_run_4(const bms_job *job, const bms_block *block);
void bms_host_run_8(const bms_job *job, const bms_block *block);
void bms_host_run_16(const bms_job *job, const bms_block *block);

#endif
