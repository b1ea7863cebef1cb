/* State-of-charge estimators for one battery cell. SPDX-License-Identifier: MIT
 *
 * C99 and float32, with no heap, no globals and no libm. The caller owns all state:
 *
 *     bms_robust state;
 *     bms_robust_start(&state, &cell, &settings, BMS_SOC_FROM_VOLTAGE);
 *     for (;;)
 *         bms_robust_step(&state, &cell, &settings, &sample, &estimate);
 *
 * Positive current charges. Compile with -ffp-contract=off to get the host's numbers bit for bit.
 * The fields of a state struct are the estimator's own; read results from bms_estimate. */
#ifndef BMS_H
#define BMS_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The host sets BMS_LANES to run the same source on several cells at once. */
#if defined(BMS_LANES) && BMS_LANES > 1
typedef float bms_real __attribute__((vector_size(4 * BMS_LANES)));
#else
typedef float bms_real;
#endif

#ifndef BMS_API
#define BMS_API
#endif

/* As soc0: take the start from the first usable voltage. */
#define BMS_SOC_FROM_VOLTAGE (-1.0f)

/* Entries in the packed lower triangle of an n x n covariance. */
#define BMS_TRIANGLE(n) ((n) * ((n) + 1) / 2)

/* python: begin */
#define BMS_MAX_RC 3

/* The columns of one row of bms_cell.table. */
enum bms_column {
    BMS_R0_OHM,
    BMS_TRANSFER_V, /* charge transfer adds transfer_v * asinh(current / transfer_a) */
    BMS_TRANSFER_A,
    BMS_HYSTERESIS_V, /* half the gap between the charge and discharge branches */
    BMS_OCV_SHIFT_V,
    BMS_ERROR_V, /* how far the model is typically off here */
    BMS_RC_OHM,
    BMS_RC_TAU_S = 9,
    BMS_COLUMNS = 12
};

typedef struct bms_cell {
    const float *ocv_v;         /* [ocv_points], evenly spaced from SOC 0 to 1, never falling */
    const float *temperature_c; /* [temperature_points], rising */
    const float *table;         /* [directions][temperature_points][soc_points][BMS_COLUMNS] */
    int32_t ocv_points;         /* at least 2 */
    int32_t temperature_points;
    int32_t soc_points;   /* evenly spaced from SOC 0 to 1 */
    int32_t directions;   /* 1, or 2 for discharge and then charge */
    int32_t rc_count;     /* 0 to BMS_MAX_RC */
    int32_t has_transfer; /* 0 if the BMS_TRANSFER_V column is all zero */
    float capacity_ah;
    float charge_efficiency;
    float hysteresis_rate; /* e-foldings per unit of SOC moved; 0 for no hysteresis */
    float saturation_a;    /* the trend that halves the last pair's resistance; 0 for none */
    float trend_s;         /* the trend is the current averaged over this time */
    float usable_low_v;    /* a reading outside these two is a missing sample */
    float usable_high_v;
} bms_cell;
/* python: end */

/* One measurement. Pass NaN for anything that was not measured. */
typedef struct bms_sample {
    bms_real current_a; /* mean since the previous sample; the first sample moves no charge */
    bms_real voltage_v;
    bms_real temperature_c;
    float step_s; /* time since the previous sample, above zero */
} bms_sample;

typedef struct bms_estimate {
    bms_real soc;
    bms_real soc_std; /* 0 from an estimator that has none */
    bms_real model_v; /* the voltage that the model expected, before it saw this sample's */
} bms_estimate;

/* The cell model's state, with which every estimator's state begins. */
typedef struct bms_core {
    bms_real soc;
    bms_real soc_owed;   /* what rounding has so far kept out of soc */
    bms_real hysteresis; /* -1 after discharging to 1 after charging */
    bms_real trend_a;    /* the sustained current, which drives hysteresis and saturation */
    bms_real rc_v[BMS_MAX_RC];
    bms_real temperature_c; /* the last usable reading */
    bms_real soc_per_as;
    bms_real awaits_sample;  /* 1 until the first sample */
    bms_real awaits_voltage; /* 1 until a voltage gives the start, if no soc0 did */
} bms_core;

/* Declares an estimator's two functions. soc0 is 0 to 1, or BMS_SOC_FROM_VOLTAGE. */
#define BMS_DECLARE(name)                                                                          \
    BMS_API void bms_##name##_start(bms_##name *state, const bms_cell *cell,                       \
                                    const bms_##name##_settings *settings, bms_real soc0);         \
    BMS_API void bms_##name##_step(bms_##name *state, const bms_cell *cell,                        \
                                   const bms_##name##_settings *settings,                          \
                                   const bms_sample *sample, bms_estimate *estimate)

/* docs/estimators.md explains each estimator and its settings. */

typedef struct bms_counting_settings {
    float hysteresis0;
} bms_counting_settings;

typedef struct bms_counting {
    bms_core core;
} bms_counting;

BMS_DECLARE(counting);

typedef struct bms_ekf_settings {
    float soc0_std;
    float rc0_std_v;
    float soc_noise;
    float rc_noise_v;
    float voltage_std_v;
} bms_ekf_settings;

typedef struct bms_ekf {
    bms_core core;
    bms_real covariance[BMS_TRIANGLE(1 + BMS_MAX_RC)];
} bms_ekf;

BMS_DECLARE(ekf);

typedef struct bms_robust_settings {
    float soc0_std;
    float start_load_c;
    float start_share;
    float start_rest_c;
    float start_doubt;
    float soc_noise;
    float offset_std_c;
    float capacity_std;
    float resistance_std;
    float resistance_span;
    float hysteresis_std;
    float rc_share;
    float bias_share;
    float bias_soc;
    float bias_span;
    float error_time_s;
    float lag_share;
    float load_share;
    float surprise_share;
    float slope_span;
    float band_gain;
} bms_robust_settings;

typedef struct bms_robust {
    bms_core core;
    bms_real offset_a;
    bms_real count_error;
    bms_real resistance_error;
    bms_real bias;
    bms_real rc_error_v;
    bms_real unsettled_v;
    bms_real covariance[BMS_TRIANGLE(7)];
} bms_robust;

BMS_DECLARE(robust);

#ifdef __cplusplus
}
#endif

#endif
