/* What main.c needs of the machine that it runs on. */
#ifndef BMS_CHIP_H
#define BMS_CHIP_H

#include <stddef.h>
#include <stdint.h>

/* Opens the files "in" and "out". */
void chip_start(void);

/* Returns 0 at the end of the file. */
int chip_read(void *to, size_t bytes);

void chip_write(const void *from, size_t bytes);

uint32_t chip_ticks(void);

uint32_t chip_ticks_since(uint32_t began);

int chip_stop(void);

#endif
