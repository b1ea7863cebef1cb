/* Makes a bms_plan of the record that the host wrote. bms_cycle trusts a plan, so this does not. */
#ifndef BMS_PLAN_H
#define BMS_PLAN_H

#include "bms_cycle.h"

/* Returns NULL if the record is not sound. The plan lasts until the next call. */
const bms_plan *find_plan(uint32_t at);

#endif
