/* 16 cells at a time, with AVX-512. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(BMS_PORTABLE)
#define BMS_LANES 16
#define BMS_TARGET "avx512f,avx512dq"
#define BMS_RUN bms_host_run_16
#include "wide.h"
#else
typedef int bms_no_lanes_16; /* C forbids an empty file */
#endif
