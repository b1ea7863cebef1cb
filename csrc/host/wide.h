/* Compiles the block loop for the instruction set BMS_TARGET, whatever the compiler's default. */
#include <immintrin.h>
#include <string.h>

#define BMS_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define BMS_USE(set)                                                                               \
    BMS_PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#else
#define BMS_USE(set) BMS_PRAGMA(GCC target(set))
#endif

BMS_USE(BMS_TARGET)

/* Some stages are declared here but exist only at width 1. */
#pragma GCC diagnostic ignored "-Wunused-function"
#define BMS_API static inline
#include "lanes.h"

#include "run.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
