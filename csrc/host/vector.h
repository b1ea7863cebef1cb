/* The lane helpers of lane.h for x86-64 vectors of 4, 8 or 16 cells. */
#ifndef BMS_VECTOR_H
#define BMS_VECTOR_H

typedef int32_t lane_int __attribute__((vector_size(4 * BMS_LANES)));
typedef lane_int mask;
typedef float unaligned_lane __attribute__((vector_size(4 * BMS_LANES), aligned(4)));

#if BMS_LANES == 4
#define INTRINSIC(name) _mm_##name##_ps
#elif BMS_LANES == 8
#define INTRINSIC(name) _mm256_##name##_ps
#else
#define INTRINSIC(name) _mm512_##name##_ps
#endif

/* Subtracting zero spreads a float over the lanes and changes no bit of it. */
#define splat(x) ((x) - (lane){0})
#define LANE_AT(x, index) (x)[index]

INLINE lane pick_lane(mask condition, lane a, lane b)
{
    return (lane)((condition & (mask)a) | (~condition & (mask)b));
}

INLINE lane min_lane(lane a, lane b)
{
    return INTRINSIC(min)(a, b);
}

INLINE lane max_lane(lane a, lane b)
{
    return INTRINSIC(max)(a, b);
}

INLINE uint32_t bits_of(mask condition)
{
#if BMS_LANES == 16
    return _mm512_test_epi32_mask((__m512i)condition, (__m512i)condition);
#else
    return (uint32_t)INTRINSIC(movemask)((lane)condition);
#endif
}

INLINE int any(mask condition)
{
    return bits_of(condition) != 0;
}

INLINE uint32_t first_of(mask condition)
{
    return (uint32_t)__builtin_ctz(bits_of(condition));
}

INLINE float least_of(lane x)
{
#if BMS_LANES == 16
    return _mm512_reduce_min_ps(x);
#else
#if BMS_LANES == 8
    __m128 four = _mm_min_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
#else
    __m128 four = x;
#endif
    four = _mm_min_ps(four, _mm_movehl_ps(four, four));
    return four[0] < four[1] ? four[0] : four[1];
#endif
}

INLINE lane_int to_int(lane x)
{
    return __builtin_convertvector(x, lane_int);
}

INLINE lane to_lane(lane_int x)
{
    return __builtin_convertvector(x, lane);
}

INLINE lane root(lane x)
{
    return INTRINSIC(sqrt)(x);
}

/* One 8-byte load per cell fetches both entries, and is no slower than a gather instruction. */
INLINE void load_pair(const float *table, lane_int index, lane *first, lane *second)
{
    typedef double pairs __attribute__((vector_size(4 * BMS_LANES)));
    pairs low = {0}, high = {0};
    UNROLL
    for (int k = 0; k < BMS_LANES / 2; k++) {
        /* The shuffles below work within groups of four lanes. */
        const int cell = k / 2 * 4 + k % 2;
        double pair;
        __builtin_memcpy(&pair, table + index[cell], sizeof pair);
        low[k] = pair;
        __builtin_memcpy(&pair, table + index[cell + 2], sizeof pair);
        high[k] = pair;
    }
    *first = INTRINSIC(shuffle)((lane)low, (lane)high, 0x88);
    *second = INTRINSIC(shuffle)((lane)low, (lane)high, 0xdd);
}

#endif
