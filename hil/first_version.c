#include "first_version.h"

#include <stddef.h>

#include "runner.h"

/* The words of settings that have been added, and how many older ones come after them. */
static const struct {
    uint8_t added, after;
} changes[KERNEL_COUNT] = {
    [KERNEL_kibam] = {1, 0},  [KERNEL_wrls] = {3, 0},      [KERNEL_kf] = {1, 0},
    [KERNEL_ekf] = {1, 0},    [KERNEL_joint_ekf] = {1, 0}, [KERNEL_ukf] = {2, 0},
    [KERNEL_stf] = {2, 3},    [KERNEL_aekf] = {1, 0},      [KERNEL_smo] = {1, 0},
    [KERNEL_health] = {3, 0}, [KERNEL_protect] = {2, 0},   [KERNEL_limits] = {3, 0}};

bms_listing first_listing(uint32_t kernel)
{
    bms_listing listing = runner_listings[kernel];
    listing.setting_words -= changes[kernel].added;
    if (kernel == KERNEL_aekf)
        listing.cell_words = offsetof(bms_aekf, window_v2) / 4;
    return listing;
}

void complete_settings(uint32_t kernel, const float *sent, float *whole)
{
    const uint32_t words = runner_listings[kernel].setting_words;
    const uint32_t end = words - changes[kernel].after, first = end - changes[kernel].added;
    for (uint32_t k = 0; k < words; k++)
        whole[k] = k >= first && k < end ? 0.0f : *sent++;
}
