#include "first_version.h"

#include <stddef.h>

#include "runner.h"

/* The words of settings that have been added, each at the end. */
static const uint8_t added[KERNEL_COUNT] = {
    [KERNEL_kibam] = 1,     [KERNEL_wrls] = 3,  [KERNEL_kf] = 1,  [KERNEL_ekf] = 1,
    [KERNEL_joint_ekf] = 1, [KERNEL_aekf] = 1,  [KERNEL_smo] = 1, [KERNEL_health] = 3,
    [KERNEL_protect] = 2,   [KERNEL_limits] = 3};

bms_listing first_listing(uint32_t kernel)
{
    bms_listing listing = runner_listings[kernel];
    listing.setting_words -= added[kernel];
    if (kernel == KERNEL_aekf)
        listing.cell_words = offsetof(bms_aekf, window_v2) / 4;
    return listing;
}

void complete_settings(uint32_t kernel, const float *sent, float *whole)
{
    const uint32_t words = runner_listings[kernel].setting_words;
    for (uint32_t k = 0; k < words; k++)
        whole[k] = k < words - added[kernel] ? sent[k] : 0.0f;
}
