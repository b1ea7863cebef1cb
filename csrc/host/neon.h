/* What vector.h needs of NEON. */
#ifndef BMS_NEON_H
#define BMS_NEON_H

#include <arm_neon.h>

/* NEON's own minimum and maximum treat NaN and -0 otherwise than a comparison does. */
INLINE lane min_lane(lane a, lane b)
{
    return pick_lane(a < b, a, b);
}

INLINE lane max_lane(lane a, lane b)
{
    return pick_lane(a > b, a, b);
}

INLINE uint32_t bits_of(mask condition)
{
    return vaddvq_u32((uint32x4_t)(condition & (mask){1, 2, 4, 8}));
}

INLINE float least_of(lane x)
{
    x = min_lane(x, vextq_f32(x, x, 2));
    return x[0] < x[1] ? x[0] : x[1];
}

INLINE lane root(lane x)
{
    return vsqrtq_f32(x);
}

INLINE void load_pair(const float *table, int32_t count, lane_int index, lane *first, lane *second)
{
    const lane low = vcombine_f32(vld1_f32(table + index[0]), vld1_f32(table + index[1])),
               high = vcombine_f32(vld1_f32(table + index[2]), vld1_f32(table + index[3]));
    (void)count;
    *first = vuzp1q_f32(low, high);
    *second = vuzp2q_f32(low, high);
}

/* Four entries for each cell, as a 4 x 4 transpose. */
INLINE void load_four(const float *table, lane_int index, lane *values)
{
    const float32x4x2_t even = vzipq_f32(vld1q_f32(table + index[0]), vld1q_f32(table + index[2])),
                        odd = vzipq_f32(vld1q_f32(table + index[1]), vld1q_f32(table + index[3]));
    values[0] = vzip1q_f32(even.val[0], odd.val[0]);
    values[1] = vzip2q_f32(even.val[0], odd.val[0]);
    values[2] = vzip1q_f32(even.val[1], odd.val[1]);
    values[3] = vzip2q_f32(even.val[1], odd.val[1]);
}

#endif
