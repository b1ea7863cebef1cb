/* Chooses among the lane builds at run time. */
#include "host.h"

#include "../estimators.h"

const bms_listing *bms_host_listing(int estimator)
{
#define X(name)                                                                                    \
    {#name, sizeof(bms_##name) / sizeof(float), sizeof(bms_##name##_settings) / sizeof(float)},
    static const bms_listing listings[] = {BMS_ESTIMATORS(X)};
#undef X
    return (size_t)estimator < sizeof listings / sizeof *listings ? &listings[estimator] : NULL;
}

int bms_host_widest(void)
{
#ifdef BMS_HAS_VECTORS
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return 16;
    return __builtin_cpu_supports("avx2") ? 8 : 4;
#else
    return 1;
#endif
}

void bms_host_run(const bms_job *job, const bms_block *block, int lanes)
{
    switch (lanes) {
#ifdef BMS_HAS_VECTORS
    case 16:
        bms_host_run_16(job, block);
        break;
    case 8:
        bms_host_run_8(job, block);
        break;
    case 4:
        bms_host_run_4(job, block);
        break;
#endif
    default:
        bms_host_run_1(job, block);
    }
}

float bms_host_step(const bms_job *job, float current_a, float voltage_v, float temperature_c)
{
    float soc;
    const bms_block block = {.samples = 1,
                             .current_a = &current_a,
                             .voltage_v = &voltage_v,
                             .temperature_c = &temperature_c,
                             .soc = &soc};
    bms_host_run_1(job, &block);
    return soc;
}
