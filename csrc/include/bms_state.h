/* Keeps an estimator's or a stage's state across a power cut. SPDX-License-Identifier: MIT
 *
 *     unsigned char record[BMS_RECORD_BYTES(sizeof state)];
 *     bms_state_save(record, "robust", bms_fingerprint(&cell), &state, sizeof state);
 *     ...
 *     if (bms_state_load(record, sizeof record, "robust", bms_fingerprint(&cell), &state,
 *                        sizeof state) == BMS_STATE_OK)
 *         bms_core_sleep(&state.core, &cell, slept_s);
 *
 * docs/formats.md has the layout. */
#ifndef BMS_STATE_H
#define BMS_STATE_H

#include <stddef.h>

#include "bms.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_RECORD_BYTES(state_bytes) ((state_bytes) + 24)

/* python: begin */
#define BMS_STATE_VERSION 3

enum bms_state_status {
    BMS_STATE_OK,
    BMS_STATE_DAMAGED,
    BMS_STATE_NEWER,
    BMS_STATE_OTHER_KIND,
    BMS_STATE_OTHER_CELL
};

/* The CRC-32 of zip and Ethernet. Start with 0, or go on from an earlier result. */
uint32_t bms_crc32(uint32_t crc, const void *data, size_t bytes);

uint32_t bms_fingerprint(const bms_cell *cell);

void bms_state_save(void *record, const char *kind, uint32_t fingerprint, const void *state,
                    size_t state_bytes);

/* The length of a record that has been found sound. */
size_t bms_record_bytes(const void *record);

/* The bytes of state that loading this record gives, or 0 if it is too short to say. */
size_t bms_state_bytes(const void *record, size_t record_bytes);

/* Leaves `state` alone unless it returns BMS_STATE_OK. `record_bytes` may be more than the record.
 * With a `state` of NULL it only checks. A record of an earlier version is brought up to date, if
 * it holds one state or an
 * array of them. */
enum bms_state_status bms_state_load(const void *record, size_t record_bytes, const char *kind,
                                     uint32_t fingerprint, void *state, size_t state_bytes);
/* python: end */

#ifdef __cplusplus
}
#endif

#endif
