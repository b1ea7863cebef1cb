/* 8 cells at a time, with AVX2. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(BMS_PORTABLE)
#define BMS_LANES 8
#define BMS_TARGET "avx2"
#define BMS_RUN bms_host_run_8
#include "wide.h"
#else
typedef int bms_no_lanes_8; /* C forbids an empty file */
#endif
