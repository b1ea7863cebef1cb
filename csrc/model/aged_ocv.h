/* The OCV of a cell that has lost lithium. It is still empty when its anode is, and full when its
 * cathode is, so the two electrodes' curves slide past each other by what was lost. */
#ifndef BMS_AGED_OCV_H
#define BMS_AGED_OCV_H

#include "model.h"

/* A cell file has only the sum of the two curves. Graphite makes the knee below this SOC, */
#define ANODE_KNEE_SOC 0.22f
/* the cathode makes all of the rise above this one, */
#define CATHODE_TOP_SOC 0.88f
/* and between them, a curve that rises no more than this has a flat cathode, as LFP does, */
#define FLAT_RISE_V 0.17f
/* while one that rises this much owes next to none of it to the anode. */
#define SLOPED_RISE_V 0.35f

typedef struct {
    lane knee_v, top_v;
    lane anode_share;     /* of the rise between the two */
    lane cathode_slope_v; /* below the knee, where the anode hides it */
} bms_electrodes;

INLINE bms_electrodes split_ocv(const bms_cell *cell)
{
    bms_electrodes split;
    split.knee_v = ocv_at(cell, splat(ANODE_KNEE_SOC));
    split.top_v = ocv_at(cell, splat(CATHODE_TOP_SOC));
    const lane rise_v = split.top_v - split.knee_v;
    split.anode_share = clamp((SLOPED_RISE_V - rise_v) / (SLOPED_RISE_V - FLAT_RISE_V), 0.0f, 1.0f);
    split.cathode_slope_v =
        (1.0f - split.anode_share) * rise_v / (CATHODE_TOP_SOC - ANODE_KNEE_SOC);
    return split;
}

INLINE lane anode_part_v(const bms_electrodes *split, lane place, lane ocv_v)
{
    return lesser(ocv_v, split->knee_v) - split->cathode_slope_v * lesser(place, ANODE_KNEE_SOC) +
           split->anode_share * clamp(ocv_v, split->knee_v, split->top_v);
}

/* Returns the OCV, and writes the cathode's part of it. */
INLINE lane aged_ocv_v(const bms_cell *cell, const bms_electrodes *split, lane soc, lane lost,
                       lane *cathode_v)
{
    const lane anode_at = soc * (1.0f - lost), cathode_at = anode_at + lost;
    const lane new_v = ocv_at(cell, cathode_at);
    *cathode_v = new_v - anode_part_v(split, cathode_at, new_v);
    return *cathode_v + anode_part_v(split, anode_at, ocv_at(cell, anode_at));
}

/* Where to read the other tables: at the anode's place near empty, and the cathode's near full. */
INLINE lane aged_place(lane soc, lane lost)
{
    return soc * (1.0f - lost * (1.0f - square(square(soc))));
}

/* The OCV, and its slopes in the charge held and in the lithium lost. */
typedef struct {
    lane ocv_v, per_charge_v, per_lost_v;
    lane bend_v; /* how far the chord that gives the slopes lies above the curve */
} bms_curve;

/* The slopes are taken across `reach` either side. The tangent at a wrong guess on a steep end
 * would make a filter sure of that guess. */
INLINE bms_curve read_aged_curve(const bms_cell *cell, lane soc, lane lost, lane reach)
{
    const bms_electrodes split = split_ocv(cell);
    const lane low = greater(soc - reach, 0.0f), high = lesser(soc + reach, 1.0f);
    const lane per_charge = 1.0f / ((high - low) * (1.0f - lost));
    lane low_v, high_v;
    bms_curve curve;
    curve.ocv_v = aged_ocv_v(cell, &split, soc, lost, &low_v);
    const lane top_v = aged_ocv_v(cell, &split, high, lost, &high_v),
               bottom_v = aged_ocv_v(cell, &split, low, lost, &low_v);
    curve.per_charge_v = per_charge * (top_v - bottom_v);
    curve.bend_v = bottom_v + curve.per_charge_v * (soc - low) * (1.0f - lost) - curve.ocv_v;
    curve.per_lost_v = per_charge * (high_v - low_v);
    return curve;
}

#endif
