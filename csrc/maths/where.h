/* For code that is seldom run, and would be hard to read with a `pick` on every line. */
#ifndef BMS_WHERE_H
#define BMS_WHERE_H

#include "lane.h"

/* `volatile` keeps the compiler from calling memset. */
INLINE void clear_lanes(void *words, size_t bytes)
{
    UNROLL
    for (size_t k = 0; k < bytes / sizeof(lane); k++)
        ((volatile lane *)words)[k] = splat(0.0f);
}

/* Does `action` to `*state`, a struct of lanes, for only those cells that want it. */
#if BMS_LANES == 1
#define WHERE(wanted, action)                                                                      \
    do {                                                                                           \
        if (RARELY(wanted))                                                                        \
            action;                                                                                \
    } while (0)
#else
#define WHERE(wanted, action)                                                                      \
    do {                                                                                           \
        const mask is_spared = fails(wanted);                                                      \
        if (RARELY(any(fails(is_spared)))) {                                                       \
            lane before[sizeof *state / sizeof(lane)];                                             \
            copy_lanes(before, (lane *)state, sizeof before, is_spared, 1);                        \
            action;                                                                                \
            copy_lanes((lane *)state, before, sizeof before, is_spared, 0);                        \
        }                                                                                          \
    } while (0)

/* The lanes that are `wanted`. If `is_scratch`, what the others get does not matter. */
LARGE void copy_lanes(lane *to, const lane *from, size_t bytes, mask wanted, int is_scratch)
{
    for (size_t k = 0; any(wanted) && k < bytes / sizeof(lane); k++)
        to[k] = is_scratch ? from[k] : pick(wanted, from[k], to[k]);
}
#endif

#endif
