/* Moves one row between a block of signals and a bms_string. The host and the test firmware share
 * it. */
#ifndef BMS_ROWS_H
#define BMS_ROWS_H

#include "kernels.h"
#include "lane.h"

/* `block` has each signal's array, or NULL. Per-cell signals are pointed at, not copied. */
INLINE void load_row(bms_string *string, void *const *block, size_t row, uint64_t wanted)
{
#define LOAD_ONE(type, name) string->name = ((type *)block[SIGNAL_##name])[row]
#define LOAD_EACH(type, name)                                                                      \
    string->name = (type *)block[SIGNAL_##name] + row * (size_t)string->cells
#define X(count, type, name)                                                                       \
    if ((wanted & BIT(name)) && block[SIGNAL_##name])                                              \
        LOAD_##count(type, name);
    BMS_SIGNALS(X)
#undef X
    string->probes = string->cells; /* the probes stage is run on a block of its own */
}

INLINE void store_row(const bms_string *string, void *const *block, size_t row, uint64_t wanted)
{
#define STORE_ONE(type, name) ((type *)block[SIGNAL_##name])[row] = string->name
#define STORE_EACH(type, name) (void)0
#define X(count, type, name)                                                                       \
    if ((wanted & BIT(name)) && (!(SPARE_BITS & BIT(name)) || block[SIGNAL_##name]))               \
        STORE_##count(type, name);
    BMS_SIGNALS(X)
#undef X
}

/* Writes what robust has learnt of some cells, from place `at` on, to those signals
 * that are there. */
INLINE void store_learnt(const bms_string *string, size_t at, size_t cells,
                         const bms_learnt *learnt)
{
#define X(name)                                                                                    \
    if (string->name)                                                                              \
        store_cells(string->name + at, 1, cells, learnt->name);
    X(capacity_ah)
    X(capacity_std_ah)
    X(resistance_scale)
    X(resistance_std) X(offset_a) X(offset_std_a) X(charge_std_ah) X(room_std_ah)
#undef X
}

#if BMS_LANES == 1
/* The offset is shared if the cells' faults come with it, since a drifting cell keeps its own. */
INLINE void adjust_cell(int kernel, void *state, const bms_cell *cell, const bms_string *string,
                        int32_t k)
{
    const float none = not_a_number();
    bms_core_adjust(state, string->soc_shift ? string->soc_shift[k] : none,
                    string->capacity_ah ? string->capacity_ah[k] : none,
                    string->resistance_scale ? string->resistance_scale[k] : none);
    bms_core_sleep(state, cell, string->slept_s);
    if (kernel == KERNEL_robust && string->cell_faults &&
        !(string->cell_faults[k] & BMS_CELL_DRIFTING))
        bms_robust_share_offset(state, cell, string->sensor_offset_a);
}
#endif

#endif
