/* The kernels as hosts of wire protocol 1 know them. Such a host refuses a kernel whose sizes are
 * not its own, so it is told the old ones. The settings added since are 0 for it. A state
 * that has grown cannot be hidden like that, so it still refuses `robust` and `pack`. */
#ifndef BMS_FIRST_VERSION_H
#define BMS_FIRST_VERSION_H

#include "kernels.h"

enum { MOST_SETTINGS = 32 };

bms_listing first_listing(uint32_t kernel);

/* Lays the settings that such a host sent out as today's struct, in `whole`. */
void complete_settings(uint32_t kernel, const float *sent, float *whole);

#endif
