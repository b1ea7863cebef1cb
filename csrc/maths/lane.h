/* The lane type: a float on firmware, a vector of cells on the host.
 * Each helper rounds alike at every width, which is what keeps the builds bit-identical. */
#ifndef BMS_LANE_H
#define BMS_LANE_H

#include <stddef.h>

#include "bms.h"

#ifdef __FAST_MATH__
#error "-ffast-math removes the compensated sum and the NaN checks that these kernels rely on"
#endif

#ifndef BMS_LANES
#define BMS_LANES 1
#endif

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(condition, 0)
#else
#define INLINE static inline
#define RARELY(condition) (condition)
#endif

/* Unrolled loops let small matrices live in registers. */
#if defined(__GNUC__) && !defined(__clang__)
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

/* Firmware keeps one small copy of what is seldom run. The host inlines and unrolls all it can. */
#if defined(__GNUC__) && !defined(BMS_ON_HOST)
#define SELDOM static __attribute__((noinline, cold, unused))
#define UNROLL_ON_HOST
#else
#define SELDOM INLINE
#define UNROLL_ON_HOST UNROLL
#endif

typedef bms_real lane;

#if BMS_LANES > 1
#include "host/vector.h"
#else

typedef int32_t lane_int;
typedef int32_t mask;

#define splat(x) (x)
#define LANE_AT(x, index) (x)

INLINE lane pick_lane(mask condition, lane a, lane b)
{
    return condition ? a : b;
}

INLINE lane min_lane(lane a, lane b)
{
    return a < b ? a : b;
}

INLINE lane max_lane(lane a, lane b)
{
    return a > b ? a : b;
}

INLINE int any(mask condition)
{
    return condition;
}

INLINE lane_int to_int(lane x)
{
    return (lane_int)x;
}

INLINE lane to_lane(lane_int x)
{
    return (lane)x;
}

INLINE float least_of(lane x)
{
    return x;
}

INLINE uint32_t first_of(mask condition)
{
    (void)condition;
    return 0;
}

/* The instruction itself where we know it, since the builtin may fall back on libm for errno. */
INLINE lane root(lane x)
{
#if defined(__GNUC__) && defined(__SSE_MATH__)
    __asm__("sqrtss %0, %0" : "+x"(x));
#elif defined(__GNUC__) && defined(__aarch64__)
    __asm__("fsqrt %s0, %s0" : "+w"(x));
#elif defined(__GNUC__) && defined(__ARM_FP)
    __asm__("vsqrt.f32 %0, %0" : "+t"(x));
#elif defined(__GNUC__)
    x = __builtin_sqrtf(x);
#else
    extern float sqrtf(float);
    x = sqrtf(x);
#endif
    return x;
}

/* table[index] and the entry after it, of `count`. */
INLINE void load_pair(const float *table, int32_t count, lane_int index, lane *first, lane *second)
{
    (void)count;
    *first = table[index];
    *second = table[index + 1];
}

INLINE void load_four(const float *table, lane_int index, lane *values)
{
    UNROLL
    for (int k = 0; k < 4; k++)
        values[k] = table[index + k];
}

#endif

/* These take lanes or plain floats. lesser and greater give b if either is NaN. */
#define pick(condition, a, b) pick_lane(condition, splat(a), splat(b))
#define lesser(a, b) min_lane(splat(a), splat(b))
#define greater(a, b) max_lane(splat(a), splat(b))
#define clamp(x, low, high) lesser(greater(x, low), high)
#define fails(condition) ((condition) == 0)

typedef union {
    lane value;
    lane_int bits;
} lane_bits;

INLINE lane magnitude(lane x)
{
#if BMS_LANES == 1 && defined(__GNUC__)
    return __builtin_fabsf(x);
#else
    lane_bits word;
    word.value = x;
    word.bits &= 0x7fffffff;
    return word.value;
#endif
}

SELDOM lane clamp_around(lane x, lane middle, float reach)
{
    return clamp(x, middle - reach, middle + reach);
}

/* Limits x to `reach` around `middle`. On firmware this is one comparison, where clamp is two. */
INLINE lane within(lane x, float middle, float reach)
{
    const int is_inside = BMS_LANES == 1 && LANE_AT(magnitude(x - middle), 0) < 0.99f * reach;
    return is_inside ? x : clamp_around(x, splat(middle), reach);
}

INLINE lane square(lane x)
{
    return x * x;
}

INLINE lane not_a_number(void)
{
    const union {
        int32_t bits;
        float value;
    } word = {0x7fc00000};
    lane value = splat(0.0f);
    for (int k = 0; k < BMS_LANES; k++)
        LANE_AT(value, k) = word.value;
    return value;
}

/* Spare lanes repeat the last cell, so that they compute nothing unusual. */
INLINE lane load_cells(const float *values, size_t stride, size_t cells)
{
    lane loaded = splat(0.0f);
#if BMS_LANES > 1
    if (stride == 1 && cells >= BMS_LANES)
        return *(const unaligned_lane *)values;
#endif
    for (size_t k = 0; k < BMS_LANES; k++)
        LANE_AT(loaded, k) = values[(k < cells ? k : cells - 1) * stride];
    return loaded;
}

INLINE void store_cells(float *values, size_t stride, size_t cells, lane stored)
{
#if BMS_LANES > 1
    if (stride == 1 && cells >= BMS_LANES) {
        *(unaligned_lane *)values = stored;
        return;
    }
#endif
    for (size_t k = 0; k < BMS_LANES && k < cells; k++)
        values[k * stride] = LANE_AT(stored, k);
}

/* Decaying values would turn denormal, which is slow and which some chips round differently. */
INLINE lane snap(lane x)
{
    return pick(magnitude(x) < 1e-18f, 0.0f, x);
}

#endif
