/* One cell at a time, in portable C: the build that firmware also gets. */
#define BMS_API static inline
#define BMS_RUN bms_host_run_1
#include "host.h"

#include "run.h"

#define X(name)                                                                                    \
    static void start_##name(const bms_job *job, size_t cell, float soc0)                          \
    {                                                                                              \
        bms_##name##_settings settings;                                                            \
        bms_##name state;                                                                          \
        memcpy(&settings, job->settings, sizeof settings);                                         \
        bms_##name##_start(&state, job->cell, &settings, soc0);                                    \
        memcpy(job->states + cell * (sizeof state / sizeof(float)), &state, sizeof state);         \
    }
BMS_ESTIMATORS(X)
#undef X

void bms_host_start(const bms_job *job, const float *soc0)
{
#define X(name) start_##name,
    static void (*const starts[])(const bms_job *, size_t, float) = {BMS_ESTIMATORS(X)};
#undef X
    for (size_t cell = 0; cell < job->cells; cell++)
        starts[job->estimator](job, cell, soc0[cell]);
}
