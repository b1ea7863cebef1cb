/* Saves and loads a system. Each piece is a record of its own, so that each can be brought up to
 * date. The CRC around them cannot tell one sound record from another of the same length, so every
 * piece also carries a tag of the whole state: half of a new save does not pass with half of an
 * old. */
#include "bms_config.h"

/* Where the tag stands in each piece's head, and the pieces: one for each role, and two more. */
enum { TAG_AT = 12, HEAD_BYTES = 20, PIECES = 2 + BMS_ROLES };

typedef struct {
    const char *kind;
    size_t at, bytes; /* within a bms_system */
} record_piece;

static void record_find(int number, record_piece *piece)
{
    const bms_plan *plan = &bms_system_plan;
    if (number < BMS_ROLES) {
        piece->kind = plan->parts[number].kernel ? plan->parts[number].kernel->kind : "";
        piece->bytes = bms_part_bytes(plan, number);
    } else {
        piece->kind = "bleed";
        piece->bytes = sizeof(float) * BMS_CELLS;
    }
    piece->at =
        offsetof(bms_system, memory) + bms_part_at(plan, number < BMS_ROLES ? number : BMS_ROLES);
    if (number > BMS_ROLES) {
        piece->kind = "progress";
        piece->at = offsetof(bms_system, cycle) + offsetof(bms_cycle, progress);
        piece->bytes = sizeof(bms_progress);
    }
}

void bms_system_save(const bms_system *bms, void *record)
{
    uint32_t tag = 0;
    for (int number = 0; number < PIECES; number++) {
        record_piece piece;
        record_find(number, &piece);
        tag = bms_crc32(tag, (const unsigned char *)bms + piece.at, piece.bytes);
    }
    unsigned char *const first = (unsigned char *)record + HEAD_BYTES, *next = first;
    for (int number = 0; number < PIECES; number++) {
        record_piece piece;
        record_find(number, &piece);
        bms_state_save(next, piece.kind, tag, (const unsigned char *)bms + piece.at, piece.bytes);
        next += BMS_RECORD_BYTES(piece.bytes);
    }
    bms_state_save(record, "system", BMS_FINGERPRINT, first, (size_t)(next - first));
}

/* With no `bms`, only checks them. */
static enum bms_state_status record_take_pieces(bms_system *bms, const unsigned char *next,
                                                size_t left)
{
    uint32_t tag = 0;
    for (int k = 0; k < 4 && left >= HEAD_BYTES; k++)
        tag |= (uint32_t)next[TAG_AT + k] << (8 * k);
    for (int number = 0; number < PIECES; number++) {
        record_piece piece;
        record_find(number, &piece);
        const enum bms_state_status status = bms_state_load(
            next, left, piece.kind, tag, bms ? (unsigned char *)bms + piece.at : NULL, piece.bytes);
        if (status != BMS_STATE_OK)
            return status == BMS_STATE_OTHER_CELL ? BMS_STATE_DAMAGED : status;
        const size_t taken = bms_record_bytes(next);
        next += taken;
        left -= taken;
    }
    return BMS_STATE_OK;
}

enum bms_state_status bms_system_load(bms_system *bms, const void *record, size_t record_bytes,
                                      float slept_s)
{
    const size_t bytes = bms_state_bytes(record, record_bytes);
    enum bms_state_status status =
        bms_state_load(record, record_bytes, "system", BMS_FINGERPRINT, NULL, bytes);
    if (status != BMS_STATE_OK)
        return status;
    const unsigned char *first = (const unsigned char *)record + HEAD_BYTES;
    status = record_take_pieces(NULL, first, bytes);
    if (status == BMS_STATE_OK) {
        bms_cycle_clear(&bms->cycle, &bms_system_plan, bms->memory);
        record_take_pieces(bms, first, bytes);
        bms_cycle_sleep(&bms->cycle, &bms_system_plan, bms->memory, slept_s);
    }
    return status;
}
