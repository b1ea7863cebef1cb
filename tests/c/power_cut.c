/* Keeps two copies of a system as docs/hardware.md shows, and cuts the power at every byte. */
#include <stdio.h>
#include <string.h>

#include "bms_config.h"

enum { BYTES = BMS_SYSTEM_RECORD_BYTES };

static unsigned char before[BYTES], after[BYTES], flash[2][BYTES], found[BYTES];

static void run(bms_system *bms, int first, int end, bms_outputs *out)
{
    for (int row = first; row < end; row++) {
        bms_inputs in;
        in.current_a = (float)(row / 7 % 3) - 1.5f;
        for (int k = 0; k < BMS_CELLS; k++)
            in.voltage_v[k] =
                3.7f + 0.1f * (float)k + 0.03f * in.current_a + 1e-4f * (float)(row % 5);
        for (int k = 0; k < BMS_PROBES; k++)
            in.temperature_c[k] = 25.0f;
        bms_system_step(bms, &in, out);
    }
}

/* Whether waking gives just this record's state. */
static int wakes_as(const unsigned char *record)
{
    static bms_system woken;
    if (bms_system_load(&woken, flash[0], BYTES, 0.0f) != BMS_STATE_OK &&
        bms_system_load(&woken, flash[1], BYTES, 0.0f) != BMS_STATE_OK)
        return 0;
    bms_system_save(&woken, found);
    return memcmp(found, record, BYTES) == 0;
}

int main(void)
{
    static bms_system bms, resumed, kept;
    bms_outputs out, resumed_out;
    bms_system_start(&bms, BMS_SOC_FROM_VOLTAGE);
    run(&bms, 0, 777, &out);
    bms_system_save(&bms, before);
    run(&bms, 777, 1234, &out);
    bms_system_save(&bms, after);

    if (bms_system_load(&resumed, before, BYTES, 0.0f) != BMS_STATE_OK)
        return puts("a record does not load"), 1;
    run(&resumed, 777, 1234, &resumed_out);
    if (memcmp(&out, &resumed_out, sizeof out) != 0 || !out.bleed[BMS_CELLS - 1])
        return puts("a resumed system differs, or has nothing to bleed"), 1;

    int cuts = 0;
    for (int is_erased = 0; is_erased < 2; is_erased++) {
        for (int copy = 0; copy < 2; copy++) {
            for (size_t written = 0; written < BYTES; written++, cuts++) {
                memcpy(flash[0], copy ? after : before, BYTES);
                memcpy(flash[1], before, BYTES);
                if (is_erased)
                    memset(flash[copy], 0xff, BYTES);
                memcpy(flash[copy], after, written);
                if (!wakes_as(copy ? after : before) && !wakes_as(after))
                    return printf("lost at byte %d of copy %d\n", (int)written, copy), 1;
            }
        }
    }

    kept = resumed;
    after[BYTES / 2] ^= 1;
    if (bms_system_load(&resumed, after, BYTES, 0.0f) != BMS_STATE_DAMAGED ||
        memcmp(&kept, &resumed, sizeof kept) != 0)
        return puts("a damaged record was not left alone"), 1;
    printf("%d cuts\n", cuts);
    return 0;
}
