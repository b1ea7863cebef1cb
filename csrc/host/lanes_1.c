/* One cell at a time, in portable C: the build that firmware also gets. */
#define BMS_API static
#define BMS_RUN bms_host_run_1
#include "lanes.h"

#include "run.h"

#define X(name)                                                                                    \
    static void start_##name(const bms_job *job, size_t cell, float soc0)                          \
    {                                                                                              \
        const float *own = (const float *)job->settings + cell * job->settings_stride;             \
        bms_##name##_start((bms_##name *)job->state + cell, job->cell,                             \
                           (const bms_##name##_settings *)own, soc0);                              \
    }
BMS_ESTIMATORS(X)
#undef X

void bms_host_start(const bms_job *job, const float *soc0)
{
#define X(name) start_##name,
    static void (*const starts[])(const bms_job *, size_t, float) = {BMS_ESTIMATORS(X)};
#undef X
    for (size_t cell = 0; cell < job->cells; cell++)
        starts[job->kernel](job, cell, soc0[cell]);
}

void bms_host_adjust(const bms_job *job, void *const *block, size_t row, size_t cell_words)
{
    bms_string string = {.cells = (int32_t)job->cells};
    load_row(&string, block, row, ADJUST_BITS);
    for (int32_t k = 0; k < string.cells; k++)
        adjust_cell(job->kernel, job->state + (size_t)k * cell_words, job->cell, &string, k);
}
