/* The kernels and their signals by number, for programs that choose them at run time.
 * The wire protocol uses the signals' numbers, so add new ones at the end. */
#ifndef BMS_KERNELS_H
#define BMS_KERNELS_H

#include "bms_pack.h"

/* Each is <name>.c. */
#define BMS_ESTIMATORS(X)                                                                          \
    X(counting) X(kibam) X(wrls) X(kf) X(ekf) X(joint_ekf) X(ukf) X(stf) X(aekf) X(smo) X(robust)

/* clang-format off */
/* The fields of bms_string: whether there is one for the string or one per cell, and the type. */
#define BMS_SIGNALS(X) \
    X(ONE, float, current_a) X(EACH, float, voltage_v) X(EACH, float, temperature_c) \
    X(ONE, uint32_t, repeated) X(ONE, float, slept_s) X(EACH, float, cell_current_a) \
    X(EACH, uint32_t, cell_faults) X(ONE, uint32_t, faults) X(ONE, float, rest_s) \
    X(EACH, float, soc) X(EACH, float, soc_std) X(EACH, float, model_v) \
    X(EACH, float, resistance_ohm) X(ONE, uint32_t, visited_cell) X(ONE, float, visited_soc) \
    X(EACH, float, soc_shift) X(EACH, float, capacity_ah) X(EACH, float, capacity_std_ah) \
    X(EACH, float, resistance_scale) X(EACH, float, resistance_std) X(ONE, float, pack_soc) \
    X(ONE, float, display_soc) X(ONE, float, low_soc) X(ONE, float, high_soc) \
    X(ONE, uint32_t, limiting_cell) X(ONE, uint32_t, trips) X(ONE, uint32_t, may_charge) \
    X(ONE, uint32_t, may_discharge) X(ONE, float, discharge_limit_w) \
    X(ONE, float, charge_limit_w) X(ONE, float, discharge_limit_a) \
    X(ONE, float, charge_limit_a) X(ONE, float, energy_wh) X(EACH, float, bleed_a) \
    X(EACH, float, offset_a) X(EACH, float, offset_std_a) X(ONE, float, sensor_offset_a) \
    X(EACH, uint32_t, open_wire) X(EACH, float, probe_c) X(ONE, uint32_t, has_probes) \
    X(ONE, float, hottest_c) X(ONE, float, coldest_c) X(ONE, uint32_t, mismatch) \
    X(ONE, float, lowest_v) X(ONE, uint32_t, has_guess) X(EACH, float, charge_std_ah) \
    X(EACH, float, room_std_ah) X(ONE, float, charge_left_ah) X(ONE, float, charge_left_std_ah) \
    X(ONE, uint32_t, needs_full_charge)

#define BIT(signal) ((uint64_t)1 << SIGNAL_##signal)
#define HEALTH_BITS (BIT(capacity_ah) | BIT(capacity_std_ah) | BIT(resistance_scale) | BIT(resistance_std))
#define SAMPLE_BITS (BIT(cell_current_a) | BIT(voltage_v) | BIT(temperature_c))
#define ESTIMATE_BITS (BIT(soc) | BIT(soc_std) | BIT(model_v) | BIT(resistance_ohm))
#define PLACE_BITS (BIT(charge_std_ah) | BIT(room_std_ah))
#define LEARNT_BITS (HEALTH_BITS | BIT(offset_a) | BIT(offset_std_a) | PLACE_BITS)
#define CHARGE_LEFT_BITS (BIT(charge_left_ah) | BIT(charge_left_std_ah) | BIT(needs_full_charge))
#define PROBE_BITS (BIT(has_probes) | BIT(hottest_c) | BIT(coldest_c))
#define ADJUST_BITS \
    (BIT(soc_shift) | BIT(capacity_ah) | BIT(resistance_scale) | BIT(slept_s) | \
     BIT(sensor_offset_a) | BIT(cell_faults))
/* A kernel that only reads one of these does without it. */
#define OPTIONAL_BITS \
    (LEARNT_BITS | PROBE_BITS | BIT(bleed_a) | BIT(open_wire) | BIT(rest_s) | BIT(lowest_v) | \
     BIT(has_guess))
/* As do the kernels that came to read these after they were released. */
#define LATER_BITS(kernel) \
    ((kernel) == KERNEL_protect || (kernel) == KERNEL_balance ? BIT(faults) \
     : (kernel) == KERNEL_pack ? BIT(soc_std) \
     : (kernel) == KERNEL_mismatch ? BIT(cell_faults) : 0)
/* And nobody needs to take these. */
#define SPARE_BITS (BIT(sensor_offset_a) | BIT(lowest_v) | CHARGE_LEFT_BITS)

/* The name, the bytes kept per cell, the signals read, and the signals written. */
#define BMS_STAGES(X) \
    X(screen, sizeof(bms_screen_cell), \
      BIT(current_a) | BIT(voltage_v) | BIT(repeated) | BIT(slept_s) | BIT(bleed_a) | \
          BIT(open_wire), \
      BIT(current_a) | BIT(voltage_v) | BIT(cell_current_a) | BIT(cell_faults) | BIT(faults) | \
          BIT(rest_s) | BIT(lowest_v)) \
    X(pack, 0, BIT(current_a) | BIT(soc) | BIT(capacity_ah) | BIT(faults) | BIT(lowest_v) | \
      BIT(has_guess) | BIT(soc_std) | BIT(capacity_std_ah) | PLACE_BITS, \
      BIT(pack_soc) | BIT(display_soc) | BIT(low_soc) | BIT(high_soc) | BIT(limiting_cell) | \
          BIT(faults) | CHARGE_LEFT_BITS) \
    X(compensate, 0, \
      BIT(voltage_v) | BIT(rest_s) | BIT(soc) | BIT(model_v) | BIT(visited_cell) | \
          BIT(visited_soc), \
      BIT(soc_shift)) \
    X(extremes, sizeof(bms_extremes_cell), BIT(voltage_v) | BIT(low_soc) | BIT(high_soc), BIT(soc)) \
    X(health, sizeof(bms_health_cell), \
      SAMPLE_BITS | BIT(current_a) | BIT(slept_s) | BIT(soc) | BIT(soc_std), HEALTH_BITS) \
    X(audit, sizeof(bms_audit_cell), \
      BIT(current_a) | BIT(slept_s) | BIT(soc) | BIT(soc_std) | BIT(cell_faults) | BIT(faults) | \
          BIT(rest_s) | BIT(capacity_ah) | BIT(offset_a) | BIT(offset_std_a) | PLACE_BITS, \
      BIT(cell_faults) | BIT(faults) | BIT(sensor_offset_a)) \
    X(protect, 0, BIT(current_a) | BIT(voltage_v) | BIT(temperature_c) | BIT(faults) | PROBE_BITS, \
      BIT(trips) | BIT(may_charge) | BIT(may_discharge)) \
    X(limits, sizeof(bms_limits_cell), \
      SAMPLE_BITS | BIT(slept_s) | BIT(soc) | BIT(soc_std) | BIT(capacity_ah) | \
          BIT(resistance_scale) | BIT(resistance_std), \
      BIT(discharge_limit_w) | BIT(charge_limit_w) | BIT(discharge_limit_a) | \
          BIT(charge_limit_a) | BIT(energy_wh)) \
    X(balance, sizeof(bms_balance_cell), \
      BIT(current_a) | BIT(voltage_v) | BIT(soc) | BIT(soc_std) | BIT(capacity_ah) | BIT(low_soc) | \
          BIT(faults) | PLACE_BITS, \
      BIT(bleed_a)) \
    X(wiring, sizeof(bms_wiring_cell), BIT(voltage_v) | BIT(slept_s), \
      BIT(voltage_v) | BIT(open_wire)) \
    X(probes, sizeof(bms_probes_cell), BIT(probe_c) | BIT(faults), PROBE_BITS | BIT(faults)) \
    X(mismatch, 0, \
      BIT(current_a) | BIT(voltage_v) | BIT(temperature_c) | BIT(slept_s) | BIT(soc_std) | \
          BIT(faults) | BIT(resistance_scale) | BIT(resistance_std) | BIT(offset_a) | \
          BIT(capacity_ah) | BIT(cell_faults) | BIT(charge_left_std_ah), \
      BIT(soc_std) | BIT(faults) | BIT(mismatch) | BIT(cell_faults) | BIT(charge_left_std_ah))
/* These go through the cells in lanes, as the estimators do. */
#define BMS_LANE_STAGES(X) X(wiring) X(screen) X(pack) X(protect) X(limits)
/* clang-format on */

#define X(count, type, name) SIGNAL_##name,
enum { BMS_SIGNALS(X) SIGNAL_COUNT };
#undef X

#define X(name) KERNEL_##name,
#define Y(name, cell_bytes, reads, writes) KERNEL_##name,
enum { BMS_ESTIMATORS(X) BMS_STAGES(Y) KERNEL_COUNT, FIRST_STAGE = KERNEL_screen };
#undef X
#undef Y

/* python: begin */
typedef struct bms_listing {
    const char *name;
    uint32_t fixed_words, cell_words; /* the state is fixed_words, then cell_words for each cell */
    uint32_t setting_words;
    uint64_t reads, writes;
} bms_listing;

/* What to do with a row. An estimator starts from `soc`, and is adjusted by ADJUST_BITS. */
enum bms_action { BMS_STEP, BMS_START, BMS_ADJUST };
/* python: end */

#define ESTIMATOR_WRITES(name) (ESTIMATE_BITS | (KERNEL_##name == KERNEL_robust ? LEARNT_BITS : 0))
#define ESTIMATOR_LISTING(name)                                                                    \
    {#name,                                                                                        \
     0,                                                                                            \
     sizeof(bms_##name) / 4,                                                                       \
     sizeof(bms_##name##_settings) / 4,                                                            \
     SAMPLE_BITS,                                                                                  \
     ESTIMATOR_WRITES(name)},
#define STAGE_LISTING(name, cell_bytes, reads, writes)                                             \
    {#name, sizeof(bms_##name) / 4, (cell_bytes) / 4, sizeof(bms_##name##_settings) / 4, reads,    \
     writes},
#define BMS_LISTINGS {BMS_ESTIMATORS(ESTIMATOR_LISTING) BMS_STAGES(STAGE_LISTING)}

#endif
