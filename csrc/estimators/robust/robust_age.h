/* What `robust` makes of a cell's age. Left free from the start, the lost lithium would soak up
 * every flaw in a new cell's file, so it is freed only as far as there are signs of age. */
#ifndef BMS_ROBUST_AGE_H
#define BMS_ROBUST_AGE_H

#include "aged_ocv.h"
#include "robust_states.h"

/* The signs are weighed each time that SOC has travelled this far. */
#define REVIEW_TRAVEL 0.005f
/* The resistance at one SOC strays this much from the cell's as a whole, anew after this travel. */
#define LOCAL_RESISTANCE_STD 0.08f
#define LOCAL_TRAVEL 0.0125f
/* So the cell's is a mean over about one whole cycle. */
#define CYCLE_TRAVEL 2.0f
/* A new cell's resistance and capacity may be off its file's by these shares. */
#define NEW_RESISTANCE_ERROR 0.12f
#define NEW_CAPACITY_ERROR 0.04f
/* Lithium lost for each share of resistance gained. It varies widely, so it is only a sign. */
#define LITHIUM_PER_RESISTANCE 0.4f
/* A loss that has been found against a narrow doubt is only part of the true one. */
#define STRAIN_GAIN 3.0f
/* The most that is expected of the lithium lost, and its widest deviation. */
#define OLD_LITHIUM 0.09f
/* One discharge cannot tell age from a flawed file. Until SOC has travelled further, only the
 * resistance of a flat cell is heeded, and only what it says beyond a fifth more than a new cell
 * may have. */
#define FIRST_TRAVEL 1.1f
#define FIRST_DISCOUNT (0.2f * LITHIUM_PER_RESISTANCE)
/* The doubt grows by at most this factor in one review, so that the filter keeps to the curve. */
#define MOST_WIDENING 1.2f

/* The share of the file's capacity that the cell holds. */
INLINE lane robust_health(const bms_robust *state, const bms_cell *cell)
{
    return (1.0f - state->lost_lithium) /
           (3600.0f * cell->capacity_ah * state->core.soc_per_as * (1.0f + state->count_error));
}

/* What a variance would gain if the lost lithium had been as free as `std` all along. `shared` is
 * that quantity's covariance with the lithium. */
INLINE lane robust_hidden_variance(const bms_robust *state, lane shared, float std)
{
    const lane *p = state->covariance;
    const lane was = square(NEW_LITHIUM_STD + state->allowed_age);
    const lane more = greater(std * std - was, 0.0f);
    const lane learnt = greater(was - VARIANCE(ROBUST_LITHIUM), 0.0f);
    return square(shared) * more / (square(was) + more * learnt);
}

/* Raises the deviation of the lost lithium, and what is expected of it, as if they had been so all
 * along. That is a measurement with a negative variance: it takes back some of the first guess. */
SELDOM_AND_LARGE void robust_allow_age(bms_robust *state, const bms_cell *cell, lane age,
                                       lane expected)
{
    lane *p = state->covariance, column[ROBUST_STATES], change[ROBUST_STATES];
    const lane information = 1.0f / square(NEW_LITHIUM_STD + age);
    const lane taken_back = 1.0f / square(NEW_LITHIUM_STD + state->allowed_age) - information;
    const lane weight = taken_back / greater(1.0f - taken_back * VARIANCE(ROBUST_LITHIUM), 0.5f);
    for (int i = 0; i < ROBUST_STATES; i++)
        column[i] = p[AT(i, ROBUST_LITHIUM)];
    for (int i = 0; i < ROBUST_STATES; i++)
        for (int j = 0; j <= i; j++)
            p[AT(i, j)] += weight * column[i] * column[j];
    for (int i = 0; i < ROBUST_STATES; i++)
        change[i] = weight * column[i] * (state->lost_lithium - state->expected_loss) +
                    information * p[AT(i, ROBUST_LITHIUM)] * (expected - state->expected_loss);
    robust_correct(state, cell, change, splat(1.0f),
                   (age > state->allowed_age) | (expected > state->expected_loss));
    state->allowed_age = age;
    state->expected_loss = expected;
}

INLINE void robust_average_resistance(bms_robust *state, lane travel)
{
    const lane *p = state->covariance;
    const lane weight = travel / LOCAL_TRAVEL /
                        (VARIANCE(ROBUST_RESISTANCE) + LOCAL_RESISTANCE_STD * LOCAL_RESISTANCE_STD);
    state->resistance_weight += weight - state->resistance_weight * travel / CYCLE_TRAVEL;
    state->lasting_resistance_error += (state->resistance_error - state->lasting_resistance_error) *
                                       weight / (state->resistance_weight + 1.0f);
}

SELDOM_AND_LARGE void robust_review_age(bms_robust *state, const bms_cell *cell, mask is_due)
{
    const lane travel = pick(is_due, lesser(state->unreviewed_travel, 1.0f), 0.0f);
    state->unreviewed_travel = pick(is_due, 0.0f, state->unreviewed_travel);
    /* A state that was saved without the lost lithium has no variance for it yet. */
    lane *p = state->covariance;
    const mask lacks_variance =
        is_due & (state->travel == 0.0f) &
        (VARIANCE(ROBUST_LITHIUM) < 0.5f * NEW_LITHIUM_STD * NEW_LITHIUM_STD);
    VARIANCE(ROBUST_LITHIUM) =
        pick(lacks_variance, NEW_LITHIUM_STD * NEW_LITHIUM_STD, VARIANCE(ROBUST_LITHIUM));
    state->travel = lesser(state->travel + travel, CYCLE_TRAVEL);
    robust_average_resistance(state, travel);

    const lane scale = state->core.resistance_scale * (1.0f + state->lasting_resistance_error);
    const lane surely_gained = scale - 1.0f - 2.0f / root(state->resistance_weight + 1e-3f);
    const lane by_resistance = LITHIUM_PER_RESISTANCE * (surely_gained - NEW_RESISTANCE_ERROR);
    const lane by_capacity = 1.0f - robust_health(state, cell) - NEW_CAPACITY_ERROR;
    const lane by_lithium =
        STRAIN_GAIN * (state->lost_lithium - state->expected_loss - NEW_LITHIUM_STD);
    const lane sign = greater(greater(by_resistance, by_capacity), by_lithium);
    state->suspected_age = pick(is_due, clamp(sign, 0.0f, OLD_LITHIUM), state->suspected_age);

    const lane flatness = split_ocv(cell).anode_share;
    const lane heeded =
        pick(state->travel > FIRST_TRAVEL, sign, flatness * (by_resistance - FIRST_DISCOUNT));
    const lane most = MOST_WIDENING * (NEW_LITHIUM_STD + state->allowed_age) - NEW_LITHIUM_STD;
    const lane age = lesser(lesser(heeded, most), OLD_LITHIUM);
    /* A smaller capacity may be a smaller cell, so only the resistance makes a loss likely. That
     * guess is needed only on a flat cathode, where the voltage says nothing of SOC above the
     * anode's. */
    const lane expected =
        flatness * lesser(by_resistance - FIRST_DISCOUNT, greater(age, state->allowed_age));
    const mask widens = is_due & (age > state->allowed_age),
               rises = is_due & (expected > state->expected_loss);
    if (any(widens | rises))
        robust_allow_age(state, cell, pick(widens, age, state->allowed_age),
                         pick(rises, expected, state->expected_loss));
}

#endif
