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
}

INLINE void store_row(const bms_string *string, void *const *block, size_t row, uint64_t wanted)
{
#define STORE_ONE(type, name) ((type *)block[SIGNAL_##name])[row] = string->name
#define STORE_EACH(type, name) (void)0
#define X(count, type, name)                                                                       \
    if (wanted & BIT(name))                                                                        \
        STORE_##count(type, name);
    BMS_SIGNALS(X)
#undef X
}

#if BMS_LANES == 1
INLINE void adjust_cell(bms_core *core, const bms_cell *cell, const bms_string *string, int32_t k)
{
    const float none = not_a_number();
    bms_core_adjust(core, string->soc_shift ? string->soc_shift[k] : none,
                    string->capacity_ah ? string->capacity_ah[k] : none,
                    string->resistance_scale ? string->resistance_scale[k] : none);
    bms_core_sleep(core, cell, string->slept_s);
}
#endif

#endif
