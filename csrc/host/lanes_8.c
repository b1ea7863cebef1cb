/* 8 cells at a time, with AVX2. */
#include "widest.h"

#if BMS_WIDEST >= 8
#define BMS_LANES 8
#define BMS_TARGET "avx2"
#define BMS_RUN bms_host_run_8
#include "wide.h"
#else
typedef int bms_no_lanes_8; /* C forbids an empty file */
#endif
