/* 16 cells at a time, with AVX-512. */
#include "widest.h"

#if BMS_WIDEST >= 16
#define BMS_LANES 16
#define BMS_TARGET "avx512f,avx512dq"
#define BMS_RUN bms_host_run_16
#include "wide.h"
#else
typedef int bms_no_lanes_16; /* C forbids an empty file */
#endif
