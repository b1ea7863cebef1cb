/* This machine. A tick is a nanosecond. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "chip.h"

static FILE *input, *output;

void chip_start(void)
{
    input = fopen("in", "rb");
    output = fopen("out", "wb");
}

int chip_read(void *to, size_t bytes)
{
    return fread(to, bytes, 1, input) == 1;
}

void chip_write(const void *from, size_t bytes)
{
    fwrite(from, bytes, 1, output);
}

uint32_t chip_ticks(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + (uint32_t)now.tv_nsec;
}

uint32_t chip_ticks_since(uint32_t began)
{
    return chip_ticks() - began;
}

int chip_stop(void)
{
    return fclose(output) != 0;
}
