/* All that the firmware needs from a board. docs/hil.md says how to port it. */
#ifndef BMS_BOARD_H
#define BMS_BOARD_H

#include <stddef.h>
#include <stdint.h>

void board_start(void);

/* Waits for the next byte from the host. */
uint8_t board_read(void);

void board_write(const uint8_t *bytes, size_t count);

/* A counter that rises and wraps at 24 bits or more. */
uint32_t board_ticks(void);

uint32_t board_ticks_per_s(void);

const char *board_name(void);

#endif
