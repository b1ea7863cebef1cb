/* 4 cells at a time, with SSE2 or NEON, which every x86-64 or AArch64 processor has. */
#include "widest.h"

#if BMS_WIDEST >= 4
#define BMS_LANES 4
#define BMS_RUN bms_host_run_4
#include "wide.h"
#else
typedef int bms_no_lanes_4; /* C forbids an empty file */
#endif
