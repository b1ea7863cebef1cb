/* The two transcendental functions that the model needs. libm's differ from chip to chip. */
#ifndef BMS_MATHS_H
#define BMS_MATHS_H

#include "lane.h"

INLINE lane exp_less_one(lane y)
{
    return y + y * y * (0.5f + y * (1.0f / 6 + y * (1.0f / 24 + y * (1.0f / 120))));
}

SELDOM lane exp_less_one_of_large(lane x)
{
    lane grown = exp_less_one(lesser(x, 20.0f) * 0.125f);
    for (int k = 0; k < 3; k++) /* from exp(y) - 1 to exp(2 y) - 1 */
        grown = grown * (grown + 2.0f);
    return grown;
}

/* 1 - exp(-x) for x >= 0, to full relative precision even for a 10 ms step on a slow pair. */
INLINE lane settled(lane x)
{
    lane grown = exp_less_one(x);
    const mask is_large = fails(x <= 0.3f);
    if (RARELY(any(is_large)))
        grown = pick(is_large, exp_less_one_of_large(x), grown);
    return grown / (grown + 1.0f);
}

/* Natural logarithm of a positive, normal x. */
INLINE lane logarithm(lane x)
{
    const int32_t root_half_bits = 0x3f3504f3;
    lane_bits word;
    word.value = x;
    const lane_int raised = (word.bits & 0x7fffffff) - root_half_bits;
    word.bits = (raised & 0x007fffff) + root_half_bits;
    const lane z = (word.value - 1.0f) / (word.value + 1.0f);
    const lane zz = z * z;
    const lane series = 2.0f + zz * (2.0f / 3 + zz * (2.0f / 5 + zz * (2.0f / 7)));
    return to_lane(raised >> 23) * 0.69314718f + z * series;
}

INLINE lane arcsinh(lane x)
{
    const lane size = logarithm(magnitude(x) + root(x * x + 1.0f));
    return pick(x < 0.0f, -size, size);
}

#endif
