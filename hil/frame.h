/* Frames on the wire: COBS around a message and its CRC-32, ended by a zero byte. */
#ifndef BMS_FRAME_H
#define BMS_FRAME_H

#include <stddef.h>
#include <stdint.h>

enum {
    MOST_MESSAGE = 8192,
    MOST_DECODED = MOST_MESSAGE + 4,
    MOST_FRAME = MOST_DECODED + MOST_DECODED / 254 + 3
};

/* Zero it to begin. */
typedef struct {
    uint8_t message[MOST_DECODED];
    size_t length;
    uint8_t left; /* bytes still to come in this COBS block */
    uint8_t owes_zero, is_too_long;
} frame_parser;

/* Returns the length of the sound message that this byte ends, or 0. Use it before
 * the next byte. */
size_t frame_take(frame_parser *parser, uint8_t byte);

/* `message` needs room for four more bytes, and `frame` for MOST_FRAME. Returns
 * the frame's length. */
size_t frame_wrap(uint8_t *message, size_t length, uint8_t *frame);

#endif
