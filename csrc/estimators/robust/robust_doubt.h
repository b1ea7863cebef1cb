/* What `robust` reports: the filter's own deviations, and those that it cannot see. */
#ifndef BMS_ROBUST_DOUBT_H
#define BMS_ROBUST_DOUBT_H

#include "robust_age.h"

/* No cell is quite the one that was fitted, so no deviation is less than these. */
#define LEAST_SOC_STD 0.006f
#define LEAST_CAPACITY_STD 0.01f
#define LEAST_RESISTANCE_STD 0.03f
/* An aged curve is only estimated, so each grows by this share of the lithium that may be lost. */
#define AGED_SOC_SHARE 0.15f
#define AGED_CAPACITY_SHARE 0.22f
/* band_gain was chosen on a new cell. An old one's is at least this. */
#define OLD_BAND_GAIN 0.85f
/* It was chosen on a filter that had settled, and takes no more than this from one that has not. */
#define MOST_NARROWING 0.02f
/* Signs of age that the filter has not yet been freed to follow bear on about half of the range. */
#define UNHEEDED_SHARE 0.5f
/* A cell can age without a sign. Until the cycles rule that out, the band of SOC allows for this
 * much lost lithium, which is as much as leaves it useful. The capacity's allows for
 * an old cell. */
#define UNSEEN_LITHIUM_FOR_SOC 0.025f
#define UNSEEN_LITHIUM_FOR_CAPACITY 0.12f
/* The deviation of a resistance that has not been measured. */
#define UNSEEN_RESISTANCE_STD 0.15f

INLINE lane robust_band(const bms_robust *state, const bms_robust_settings *settings)
{
    const lane *p = state->covariance;
    const lane age = greater(state->suspected_age, state->allowed_age);
    const lane shared =
        (p[AT(ROBUST_CHARGE, ROBUST_LITHIUM)] + state->core.soc * VARIANCE(ROBUST_LITHIUM)) /
        (1.0f - state->lost_lithium);
    const lane gain =
        greater(settings->band_gain, state->allowed_age * (OLD_BAND_GAIN / OLD_LITHIUM));
    const lane own = robust_soc_std(state);
    const lane variance = square(greater(gain * own, own - MOST_NARROWING)) +
                          square(UNHEEDED_SHARE * (age - state->allowed_age)) +
                          robust_hidden_variance(state, shared, UNSEEN_LITHIUM_FOR_SOC) +
                          square(LEAST_SOC_STD + AGED_SOC_SHARE * age);
    return lesser(root(variance), 0.5f);
}

/* As a share of the capacity. */
INLINE lane robust_capacity_std(const bms_robust *state)
{
    const lane *p = state->covariance, both = p[AT(ROBUST_COUNT, ROBUST_LITHIUM)];
    const lane age = greater(state->suspected_age, state->allowed_age);
    const lane per_count = 1.0f / (1.0f + state->count_error);
    const lane per_lost = 1.0f / (1.0f - state->lost_lithium);
    const lane shared = per_count * both + per_lost * VARIANCE(ROBUST_LITHIUM);
    const lane own =
        per_count * (per_count * VARIANCE(ROBUST_COUNT) + per_lost * both) + per_lost * shared;
    return root(greater(own, 0.0f) + square(age - state->allowed_age) +
                robust_hidden_variance(state, shared, UNSEEN_LITHIUM_FOR_CAPACITY) +
                square(LEAST_CAPACITY_STD + AGED_CAPACITY_SHARE * age));
}

/* As a share of the resistance. */
INLINE lane robust_resistance_std(const bms_robust *state)
{
    const lane weight =
        state->resistance_weight + 1.0f / (UNSEEN_RESISTANCE_STD * UNSEEN_RESISTANCE_STD);
    return root(1.0f / weight + LEAST_RESISTANCE_STD * LEAST_RESISTANCE_STD);
}

#endif
