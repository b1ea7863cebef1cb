#include "versions.h"

#include <stddef.h>

#include "runner.h"

uint32_t version;

/* The words of settings that each version has added, each at the end. */
static const uint8_t added[LATEST_VERSION + 1][KERNEL_COUNT] = {
    [2] = {[KERNEL_kibam] = 1,
           [KERNEL_wrls] = 3,
           [KERNEL_kf] = 1,
           [KERNEL_ekf] = 1,
           [KERNEL_joint_ekf] = 1,
           [KERNEL_aekf] = 1,
           [KERNEL_smo] = 1,
           [KERNEL_health] = 3,
           [KERNEL_protect] = 2,
           [KERNEL_limits] = 3},
    [3] = {[KERNEL_robust] = 1, [KERNEL_health] = 1}};

bms_listing listing_of(uint32_t kernel)
{
    bms_listing listing = runner_listings[kernel];
    for (uint32_t later = version + 1; later <= LATEST_VERSION; later++)
        listing.setting_words -= added[later][kernel];
    if (version == FIRST_VERSION && kernel == KERNEL_aekf)
        listing.cell_words = offsetof(bms_aekf, window_v2) / 4;
    return listing;
}

const float *whole_settings(uint32_t kernel, const float *sent)
{
    /* Of the kernels that a plan of version 2 runs side by side, two have more settings now. */
    static float copies[2][MOST_SETTINGS];
    float *whole = copies[kernel == KERNEL_health];
    const uint32_t known = listing_of(kernel).setting_words,
                   words = runner_listings[kernel].setting_words;
    if (known == words)
        return sent;
    for (uint32_t k = 0; k < words; k++)
        whole[k] = k < known ? sent[k] : 0.0f;
    return whole;
}
