/* What vector.h needs of SSE2, AVX2 and AVX-512. */
#ifndef BMS_X86_H
#define BMS_X86_H

#if BMS_LANES == 4
#define INTRINSIC(name) _mm_##name##_ps
#elif BMS_LANES == 8
#define INTRINSIC(name) _mm256_##name##_ps
#else
#define INTRINSIC(name) _mm512_##name##_ps
#endif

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

INLINE lane root(lane x)
{
    return INTRINSIC(sqrt)(x);
}

/* One 8-byte load per cell fetches both entries, and is no slower than a gather instruction. */
INLINE void load_pair(const float *table, int32_t count, lane_int index, lane *first, lane *second)
{
#if BMS_LANES == 16
    /* A pack's cells are close together, so one window of 32 entries usually serves them all. */
    const int32_t start = index[0] > 15 ? index[0] - 15 : 0;
    const lane_int place = index - start;
    if (!_mm512_cmpgt_epu32_mask((__m512i)place, _mm512_set1_epi32(30))) {
        const uint32_t there = count - start < 32 ? (1u << (count - start)) - 1 : ~0u;
        const lane near = _mm512_maskz_loadu_ps((__mmask16)there, table + start);
        const lane far =
            there >> 16 ? (lane)_mm512_maskz_loadu_ps((__mmask16)(there >> 16), table + start + 16)
                        : near;
        *first = _mm512_permutex2var_ps(near, (__m512i)place, far);
        *second = _mm512_permutex2var_ps(near, (__m512i)(place + 1), far);
        return;
    }
#endif
    (void)count;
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

/* Four entries for each cell, as a 4 x 4 transpose within each group of four lanes. */
INLINE void load_four(const float *table, lane_int index, lane *values)
{
    lane rows[4];
    UNROLL
    for (int k = 0; k < 4; k++) {
        const __m128 first = _mm_loadu_ps(table + index[k]);
#if BMS_LANES == 4
        rows[k] = first;
#elif BMS_LANES == 8
        rows[k] = _mm256_insertf128_ps(_mm256_castps128_ps256(first),
                                       _mm_loadu_ps(table + index[k + 4]), 1);
#else
        rows[k] = _mm512_insertf32x4(_mm512_castps128_ps512(first),
                                     _mm_loadu_ps(table + index[k + 4]), 1);
        rows[k] = _mm512_insertf32x4(rows[k], _mm_loadu_ps(table + index[k + 8]), 2);
        rows[k] = _mm512_insertf32x4(rows[k], _mm_loadu_ps(table + index[k + 12]), 3);
#endif
    }
    const lane low01 = INTRINSIC(unpacklo)(rows[0], rows[1]),
               low23 = INTRINSIC(unpacklo)(rows[2], rows[3]);
    const lane high01 = INTRINSIC(unpackhi)(rows[0], rows[1]),
               high23 = INTRINSIC(unpackhi)(rows[2], rows[3]);
    values[0] = INTRINSIC(shuffle)(low01, low23, 0x44);
    values[1] = INTRINSIC(shuffle)(low01, low23, 0xee);
    values[2] = INTRINSIC(shuffle)(high01, high23, 0x44);
    values[3] = INTRINSIC(shuffle)(high01, high23, 0xee);
}

#endif
