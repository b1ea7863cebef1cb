/* Chooses among the lane builds at run time. */
#include "host.h"

#include "state.c"

const bms_listing *bms_host_listing(int kernel)
{
    static const bms_listing listings[] = BMS_LISTINGS;
    return kernel >= 0 && kernel < KERNEL_COUNT ? &listings[kernel] : NULL;
}

const bms_signal *bms_host_signal(int signal)
{
    enum { ONE, EACH };
#define X(count, type, name) {#name, #type, count, (OPTIONAL_BITS & BIT(name)) != 0},
    static const bms_signal signals[] = {BMS_SIGNALS(X)};
#undef X
    return signal >= 0 && signal < SIGNAL_COUNT ? &signals[signal] : NULL;
}

size_t bms_host_core_words(void)
{
    return sizeof(bms_core) / sizeof(float);
}

int bms_host_widest(void)
{
#if BMS_WIDEST == 16
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return 16;
    return __builtin_cpu_supports("avx2") ? 8 : 4;
#else
    return BMS_WIDEST;
#endif
}

void bms_host_run(const bms_job *job, void *const *block, size_t first, size_t end,
                  enum bms_action action)
{
#define X(name) || job->kernel == KERNEL_##name
    const int has_lanes = job->kernel < FIRST_STAGE BMS_LANE_STAGES(X);
#undef X
    if (action == BMS_START)
        bms_host_start(job, (const float *)block[SIGNAL_soc] + first * job->cells);
    else if (action == BMS_ADJUST)
        bms_host_adjust(job, block, first, bms_host_listing(job->kernel)->cell_words);
#if BMS_WIDEST == 16
    else if (has_lanes && job->lanes == 16)
        bms_host_run_16(job, block, first, end);
    else if (has_lanes && job->lanes == 8)
        bms_host_run_8(job, block, first, end);
#endif
#if BMS_WIDEST >= 4
    else if (has_lanes && job->lanes == 4)
        bms_host_run_4(job, block, first, end);
#endif
    else
        bms_host_run_1(job, block, first, end);
    (void)has_lanes;
}

float bms_host_step(const bms_job *job, float current_a, float voltage_v, float temperature_c,
                    float step_s)
{
    float soc;
    void *const block[SIGNAL_COUNT] = {[SIGNAL_cell_current_a] = &current_a,
                                       [SIGNAL_voltage_v] = &voltage_v,
                                       [SIGNAL_temperature_c] = &temperature_c,
                                       [SIGNAL_soc] = &soc};
    bms_job stepped = *job;
    stepped.step_s = step_s;
    bms_host_run_1(&stepped, block, 0, 1);
    return soc;
}
