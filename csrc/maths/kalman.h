/* Covariance arithmetic for filters with one measurement. State 0 is SOC.
 * Only the lower triangle is stored, so the matrix is symmetric by construction.
 * `most` is the compile-time number of states, and n is how many this cell uses. */
#ifndef BMS_KALMAN_H
#define BMS_KALMAN_H

#include "model.h"

enum { MOST_STATES = 8 };

#define AT(i, j) ((i) >= (j) ? BMS_TRIANGLE(i) + (j) : BMS_TRIANGLE(j) + (i))

/* A fixed trip count with a test inside unrolls; a variable one does not. */
#define EACH_STATE(i, most, n)                                                                     \
    UNROLL                                                                                         \
    for (int i = 0; i < (most); i++)                                                               \
        if (i < (n))

INLINE void clear_covariance(lane *p, int most)
{
    UNROLL
    for (int k = 0; k < BMS_TRIANGLE(MOST_STATES); k++)
        if (k < BMS_TRIANGLE(most))
            p[k] = splat(0.0f);
}

/* P = F P F' for an F that multiplies one state by `kept`. */
INLINE void scale_state(lane *p, int most, int n, int state, lane kept)
{
    p[AT(state, state)] *= kept;
    EACH_STATE (i, most, n)
        p[AT(i, state)] *= kept;
}

/* P = F P F' for an F that adds `factor` times state `from` to state `to`. */
INLINE void couple_states(lane *p, int most, int n, int to, int from, lane factor)
{
    const lane before = p[AT(to, from)];
    EACH_STATE (i, most, n)
        if (i != to)
            p[AT(to, i)] += factor * p[AT(from, i)];
    p[AT(to, to)] += factor * (before + p[AT(to, from)]);
}

/* An unknown current may have moved SOC by 10 points in 10 minutes, and an unseen drain by 5 points
 * in a day's sleep. */
#define BLIND_VARIANCE_PER_S (0.01f / 600)

INLINE lane slept_variance(lane slept_s)
{
    return lesser(slept_s * (0.0025f / 86400), 0.04f);
}

/* Variance that SOC gains in a step. */
INLINE lane soc_process_variance(const bms_reading *reading, lane noise_per_root_h, float step_s)
{
    const lane known = noise_per_root_h * noise_per_root_h * (1.0f / 3600);
    return pick(reading->has_current, known, known + BLIND_VARIANCE_PER_S) * step_s +
           slept_variance(reading->slept_s);
}

/* Brings the deviation of SOC down to `widest`, in the lanes that are `wanted`. */
SELDOM void narrow_soc(lane *p, int most, int n, mask wanted, float widest)
{
    const lane kept = pick(wanted & (p[0] > widest * widest), widest / root(p[0]), 1.0f);
    p[0] *= kept;
    UNROLL_ON_HOST
    for (int i = 0; i < most; i++)
        if (i < n)
            p[AT(i, 0)] *= kept;
}

/* Keeps a long run without voltage from overflowing the covariance, or from turning it denormal. */
INLINE void bound_covariance(lane *p, int most, int n, const bms_reading *reading)
{
    if (RARELY(any(p[0] > 0.25f)))
        narrow_soc(p, most, n, p[0] > 0.25f, 0.5f);
    if (RARELY(any(fails(reading->has_voltage))))
        for (int k = 0; k < BMS_TRIANGLE(most); k++)
            p[k] = pick(reading->has_voltage, p[k], snap(p[k]));
}

/* Writes P h to ph and returns h' P h. */
INLINE lane project(const lane *p, int most, int n, const lane *h, lane *ph)
{
    lane hph = splat(0.0f);
    /* SOC's term comes last, because the OCV slope is the last thing to be known. */
    UNROLL
    for (int i = most - 1; i >= 0; i--) {
        ph[i] = splat(0.0f);
        if (i >= n)
            continue;
        UNROLL
        for (int j = most - 1; j >= 0; j--)
            if (j < n)
                ph[i] = j == n - 1 ? p[AT(i, j)] * h[j] : ph[i] + p[AT(i, j)] * h[j];
        hph = i == n - 1 ? h[i] * ph[i] : hph + h[i] * ph[i];
    }
    return hph;
}

/* Takes in a measurement of the given variance and writes its gain; zero where `use` is not set. */
INLINE void absorb(lane *p, int most, int n, const lane *ph, lane hph, lane variance, mask use,
                   lane *gain)
{
    /* One sample may shrink a variance a thousandfold at most; past that, float32 cancels. */
    const lane total = greater(hph + variance, magnitude(hph) * 1.001f + 1e-12f);
    const lane weight = pick(use, 1.0f / total, 0.0f);
    UNROLL
    for (int i = 0; i < most; i++) {
        gain[i] = ph[i] * weight;
        UNROLL
        for (int j = 0; j <= i; j++)
            if (i < n)
                p[AT(i, j)] -= gain[i] * ph[j];
    }
}

/* The measurement update of the covariance, for a voltage whose gradient in the states is h. */
INLINE void measure(lane *p, int most, int n, const lane *h, lane variance, mask use, lane *gain)
{
    lane ph[MOST_STATES];
    const lane hph = project(p, most, n, h, ph);
    absorb(p, most, n, ph, hph, variance, use, gain);
}

INLINE lane soc_std_of(const lane *p)
{
    return root(greater(p[0], 0.0f));
}

#endif
