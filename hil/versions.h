/* The kernels as hosts of an earlier wire protocol know them. Such a host refuses a kernel whose
 * sizes are not its own, so it is told the old ones. The settings added since are 0 for it. A state
 * that has grown cannot be hidden like that, so it is told the new size. */
#ifndef BMS_VERSIONS_H
#define BMS_VERSIONS_H

#include "kernels.h"

enum { FIRST_VERSION = 1, CYCLE_VERSION = 2, LATEST_VERSION = 3, MOST_SETTINGS = 32 };

/* The arrays of bms_string that a host of CYCLE_VERSION leaves room for. */
enum { FIRST_CELL_ARRAYS = 17 };

extern uint32_t version; /* as agreed in HELLO; 0 while there is no session */

bms_listing listing_of(uint32_t kernel);

/* The settings that the host sent, as today's struct. */
const float *whole_settings(uint32_t kernel, const float *sent);

#endif
