/* The lane helpers of lane.h for vectors of 4, 8 or 16 cells. */
#ifndef BMS_VECTOR_H
#define BMS_VECTOR_H

typedef int32_t lane_int __attribute__((vector_size(4 * BMS_LANES)));
typedef lane_int mask;
typedef float unaligned_lane __attribute__((vector_size(4 * BMS_LANES), aligned(4)));

/* Subtracting zero spreads a float over the lanes and changes no bit of it. */
#define splat(x) ((x) - (lane){0})
#define LANE_AT(x, index) (x)[index]

INLINE lane pick_lane(mask condition, lane a, lane b)
{
    return (lane)((condition & (mask)a) | (~condition & (mask)b));
}

#ifdef __aarch64__
#include "neon.h"
#else
#include "x86.h"
#endif

/* As load_cells and store_cells, for fewer cells than lanes. */
static __attribute__((noinline, unused, pure)) lane load_few(const float *values, size_t stride,
                                                             size_t cells)
{
    lane loaded = splat(0.0f);
    for (size_t k = 0; k < BMS_LANES; k++)
        loaded[k] = values[(k < cells ? k : cells - 1) * stride];
    return loaded;
}

static __attribute__((noinline, unused)) void store_few(float *values, size_t stride, size_t cells,
                                                        lane stored)
{
    for (size_t k = 0; k < cells; k++)
        values[k * stride] = stored[k];
}

INLINE float add_lanes(float sum, lane x, size_t cells)
{
    if (RARELY(cells < BMS_LANES))
        for (size_t k = cells; k < BMS_LANES; k++)
            x[k] = -0.0f; /* which changes no sum */
    UNROLL
    for (size_t k = 0; k < BMS_LANES; k++)
        sum += x[k];
    return sum;
}

INLINE int any(mask condition)
{
    return bits_of(condition) != 0;
}

INLINE uint32_t first_of(mask condition)
{
    return (uint32_t)__builtin_ctz(bits_of(condition));
}

INLINE lane_int to_int(lane x)
{
    return __builtin_convertvector(x, lane_int);
}

INLINE lane to_lane(lane_int x)
{
    return __builtin_convertvector(x, lane);
}

#endif
