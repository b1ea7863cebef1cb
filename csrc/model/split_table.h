/* A cell's table as an export stores it, in three pieces with no repeats. */
#ifndef BMS_SPLIT_TABLE_H
#define BMS_SPLIT_TABLE_H

#include "bms.h"

enum { DIRECTED_COLUMNS = 5, SHARED_COLUMNS = 3, TEMPERATURE_COLUMNS = 4 };

/* The columns of the three pieces, one after another. */
static const uint8_t split_columns[BMS_COLUMNS] = {
    BMS_R0_OHM,     BMS_TRANSFER_V,   BMS_RC_OHM,       BMS_RC_OHM + 1,
    BMS_RC_OHM + 2, BMS_HYSTERESIS_V, BMS_OCV_SHIFT_V,  BMS_ERROR_V,
    BMS_TRANSFER_A, BMS_RC_TAU_S,     BMS_RC_TAU_S + 1, BMS_RC_TAU_S + 2};

#endif
