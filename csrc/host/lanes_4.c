/* 4 cells at a time, with SSE2. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(BMS_PORTABLE)
#define BMS_LANES 4
#define BMS_TARGET "sse2"
#define BMS_RUN bms_host_run_4
#include "wide.h"
#else
typedef int bms_no_lanes_4; /* C forbids an empty file */
#endif
