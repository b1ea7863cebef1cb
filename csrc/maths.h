/* The two transcendental functions that the model needs. libm's differ from chip to chip. */
#ifndef BMS_MATHS_H
#define BMS_MATHS_H

#include "lane.h"

/* 1 - exp(-x) for x >= 0, to full relative precision even for a 10 ms step on a slow pair. */
INLINE lane settled(lane x)
{
    const lane y = lesser(x, 20.0f) * 0.125f;
    lane grown = y + y * y * (0.5f + y * (1.0f / 6 + y * (1.0f / 24 + y * (1.0f / 120))));
    /* From exp(y) - 1 to exp(8 y) - 1. */
    grown = grown * (grown + 2.0f);
    grown = grown * (grown + 2.0f);
    grown = grown * (grown + 2.0f);
    return grown / (grown + 1.0f);
}

/* Natural logarithm of a positive, normal x. */
INLINE lane logarithm(lane x)
{
    const int32_t root_half_bits = 0x3f3504f3;
    lane_bits word;
    word.value = x;
    const lane_int raised = word.bits + (0x3f800000 - root_half_bits);
    word.bits = (raised & 0x007fffff) + root_half_bits;
    const lane z = (word.value - 1.0f) / (word.value + 1.0f);
    const lane zz = z * z;
    const lane series = 2.0f + zz * (2.0f / 3 + zz * (2.0f / 5 + zz * (2.0f / 7)));
    return to_lane((raised >> 23) - 127) * 0.69314718f + z * series;
}

INLINE lane arcsinh(lane x)
{
    const lane size = logarithm(magnitude(x) + root(x * x + 1.0f));
    return pick(x < 0.0f, -size, size);
}

#endif
