/* The saved record of a state: five little-endian words, the state, and a CRC of all that. */
#include "bms_state.h"

enum { MAGIC_AT = 0, VERSION_AT = 4, KIND_AT = 8, CELL_AT = 12, SIZE_AT = 16, STATE_AT = 20 };

#define MAGIC 0x53534d42u /* "BMSS" */

/* In version 1, bms_robust ended after the covariance of seven states. */
enum { OLD_ROBUST_BYTES = offsetof(bms_robust, covariance) + sizeof(float) * BMS_TRIANGLE(7) };

uint32_t bms_crc32(uint32_t crc, const void *data, size_t bytes)
{
    const unsigned char *next = data;
    crc = ~crc;
    while (bytes--) {
        crc ^= *next++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (0xedb88320u & (0u - (crc & 1u)));
    }
    return ~crc;
}

uint32_t bms_fingerprint(const bms_cell *cell)
{
    const float numbers[] = {cell->capacity_ah,  cell->charge_efficiency, cell->hysteresis_rate,
                             cell->saturation_a, cell->trend_s,           cell->ar_step_s};
    const int32_t rows = cell->directions * cell->temperature_points * cell->soc_points;
    uint32_t crc = bms_crc32(0, numbers, sizeof numbers);
    crc = bms_crc32(crc, cell->ocv_v, sizeof(float) * (size_t)cell->ocv_points);
    crc = bms_crc32(crc, cell->temperature_c, sizeof(float) * (size_t)cell->temperature_points);
    return bms_crc32(crc, cell->table, sizeof(float) * BMS_COLUMNS * (size_t)rows);
}

static uint32_t kind_code(const char *kind)
{
    uint32_t crc = 0;
    while (*kind)
        crc = bms_crc32(crc, kind++, 1);
    return crc;
}

static void put_word(unsigned char *to, uint32_t word)
{
    for (int k = 0; k < 4; k++)
        to[k] = (unsigned char)(word >> (8 * k));
}

static uint32_t word_at(const unsigned char *from)
{
    return from[0] | (uint32_t)from[1] << 8 | (uint32_t)from[2] << 16 | (uint32_t)from[3] << 24;
}

static void copy_bytes(unsigned char *to, const unsigned char *from, size_t bytes)
{
    while (bytes--)
        *to++ = *from++;
}

void bms_state_save(void *record, const char *kind, uint32_t fingerprint, const void *state,
                    size_t state_bytes)
{
    unsigned char *bytes = record;
    put_word(bytes + MAGIC_AT, MAGIC);
    put_word(bytes + VERSION_AT, BMS_STATE_VERSION);
    put_word(bytes + KIND_AT, kind_code(kind));
    put_word(bytes + CELL_AT, fingerprint);
    put_word(bytes + SIZE_AT, (uint32_t)state_bytes);
    copy_bytes(bytes + STATE_AT, state, state_bytes);
    put_word(bytes + STATE_AT + state_bytes, bms_crc32(0, bytes, STATE_AT + state_bytes));
}

/* Whether a record holds robust states of version 1, and `state_bytes` has room for as many. */
static int holds_old_robust(const unsigned char *bytes, size_t state_bytes)
{
    const size_t size = word_at(bytes + SIZE_AT);
    return word_at(bytes + VERSION_AT) == 1 && size % OLD_ROBUST_BYTES == 0 &&
           state_bytes == size / OLD_ROBUST_BYTES * sizeof(bms_robust);
}

/* What is new starts from zero. */
static void widen_robust(unsigned char *to, const unsigned char *from, size_t state_bytes)
{
    for (size_t k = 0; k < state_bytes; k++) {
        const size_t which = k / sizeof(bms_robust), at = k % sizeof(bms_robust);
        to[k] = at < OLD_ROBUST_BYTES ? from[which * OLD_ROBUST_BYTES + at] : 0;
    }
}

size_t bms_state_bytes(const void *record, size_t record_bytes)
{
    const unsigned char *bytes = record;
    if (record_bytes < BMS_RECORD_BYTES(0) ||
        word_at(bytes + SIZE_AT) > record_bytes - BMS_RECORD_BYTES(0))
        return 0;
    const size_t size = word_at(bytes + SIZE_AT),
                 wider = size / OLD_ROBUST_BYTES * sizeof(bms_robust);
    const int is_robust = word_at(bytes + KIND_AT) == kind_code("robust");
    return is_robust && holds_old_robust(bytes, wider) ? wider : size;
}

enum bms_state_status bms_state_load(const void *record, size_t record_bytes, const char *kind,
                                     uint32_t fingerprint, void *state, size_t state_bytes)
{
    const unsigned char *bytes = record;
    if (record_bytes < BMS_RECORD_BYTES(0) || word_at(bytes + MAGIC_AT) != MAGIC)
        return BMS_STATE_DAMAGED;
    const size_t size = word_at(bytes + SIZE_AT);
    if (size > record_bytes - BMS_RECORD_BYTES(0) ||
        word_at(bytes + STATE_AT + size) != bms_crc32(0, bytes, STATE_AT + size))
        return BMS_STATE_DAMAGED;
    if (word_at(bytes + VERSION_AT) > BMS_STATE_VERSION)
        return BMS_STATE_NEWER;
    if (word_at(bytes + KIND_AT) != kind_code(kind) ||
        (size != state_bytes && !holds_old_robust(bytes, state_bytes)))
        return BMS_STATE_OTHER_KIND;
    if (word_at(bytes + CELL_AT) != fingerprint)
        return BMS_STATE_OTHER_CELL;
    if (size == state_bytes)
        copy_bytes(state, bytes + STATE_AT, size);
    else
        widen_robust(state, bytes + STATE_AT, state_bytes);
    return BMS_STATE_OK;
}
