"""What the logs say before any dynamics are fitted: limits, capacity, OCV, and each log's SOC."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Floats
from ..errors import InputError
from . import anchors
from .ocv import ocv_from_load, ocv_from_sweeps
from .record import ROOM_C, Record, Sweep


@dataclass(frozen=True)
class Baseline:
    capacity_ah: float
    capacity_a: float
    voltage_min_v: float
    voltage_max_v: float
    charge_efficiency: float
    ocv_v: Floats
    half_gap_v: Floats | None  # between the slow branches, on the same SOC points
    has_slow_test: bool
    warnings: list[str]


def find_baseline(records: list[Record]) -> Baseline:
    """Also sets each record's `soc` and `anchor`."""
    limits_v = _voltage_limits_v(records)
    discharge, charge = (_best_slow_sweep(records, limits_v, sign) for sign in (-1, 1))
    reference = discharge or charge
    if reference is None:
        return _without_slow_test(records, limits_v)

    capacity_ah = abs(reference[1].charge_ah)
    warnings, efficiency = [], 1.0
    if discharge and charge:
        ratio = capacity_ah / charge[1].charge_ah
        if 0.98 <= ratio <= 1:
            efficiency = ratio
        elif not 1 < ratio < 1.02:
            warnings.append(
                f"The slow charge counts {100 * (1 / ratio - 1):+.1f} % against the slow discharge, which is "
                "more than a cell loses. It was scaled to match, and the charge efficiency is taken as 1."
            )
    else:
        warnings.append(
            f"There is no slow {'charge' if discharge else 'discharge'}, so hysteresis is a guess."
        )
    if abs((slow_c := _temperature_c(*reference)) - ROOM_C) > 8:
        warnings.append(f"The capacity is from a slow test at {slow_c:z.0f} degC; SOC is defined at 25 degC.")
    ocv_v, half_gap_v = ocv_from_sweeps(discharge, charge)
    for record in records:
        anchors.anchor(record, capacity_ah, limits_v, ocv_v)
    capacity_a = float(np.median(np.abs(reference[0].current_a[reference[1].first : reference[1].last])))
    return Baseline(capacity_ah, capacity_a, *limits_v, efficiency, ocv_v, half_gap_v, True, warnings)


def _voltage_limits_v(records: list[Record]) -> tuple[float, float]:
    """Where long sweeps stop, since a drive's peaks overshoot; failing that, the extremes seen."""
    smooth_v = [median_filter(r.voltage_v[np.isfinite(r.voltage_v)], 5, mode="nearest") for r in records]
    low_v, high_v = min(v.min() for v in smooth_v), max(v.max() for v in smooth_v)
    if high_v - low_v < 0.02:
        raise InputError("the voltage hardly moves in these logs. A fit needs a charge or a discharge.")
    near_v, widest_ah = 0.12 * (high_v - low_v), max(record.span_ah for record in records)
    lows_v, highs_v = [], []
    for record in records:
        for sweep in record.sweeps:
            end_v = record.voltage_v[max(sweep.last - 3, 0) : sweep.last + 2]
            if abs(sweep.charge_ah) > 0.3 * widest_ah and np.isfinite(end_v).any():
                lows_v.append(np.nanmin(end_v))
                highs_v.append(np.nanmax(end_v))
    lows_v = [v for v in lows_v if v < low_v + 2 * near_v]
    highs_v = [v for v in highs_v if v > high_v - near_v]
    # The step's mean stops short of the limit where the voltage is moving fast, so lean outwards.
    low_v, high_v = np.percentile(lows_v or low_v, 20), np.percentile(highs_v or high_v, 80)
    return round(float(low_v), 2), round(float(high_v), 2)


def _temperature_c(record: Record, sweep: Sweep) -> float:
    return float(record.temperature_c[sweep.first : sweep.last].mean())


def _best_slow_sweep(
    records: list[Record], limits_v: tuple[float, float], sign: int
) -> tuple[Record, Sweep] | None:
    """Of the slow sweeps from end to end that are nearest room temperature, the middle one by size."""
    widest_ah = max(record.span_ah for record in records)
    found = [
        (record, sweep)
        for record in records
        for sweep in record.sweeps
        if sign * sweep.charge_ah > 0.7 * widest_ah and anchors.is_whole_slow_sweep(record, sweep, limits_v)
    ]
    distances_c = [abs(_temperature_c(*pair) - ROOM_C) for pair in found]
    nearest = [pair for pair, away_c in zip(found, distances_c, strict=True) if away_c < min(distances_c) + 3]
    return sorted(nearest, key=lambda pair: abs(pair[1].charge_ah))[len(nearest) // 2] if nearest else None


def _without_slow_test(records: list[Record], limits_v: tuple[float, float]) -> Baseline:
    rough_ah = max(record.span_ah for record in records)
    top_v = min(max(record.start_ocv_v for record in records), limits_v[1])
    # Regenerative peaks may set the upper limit somewhat above where the cell rests when full.
    starts_full_v = top_v - 0.015 * top_v if top_v > limits_v[1] - 0.1 * np.ptp(limits_v) else np.inf
    depths = [(r, *anchors.depth_below_full(r, rough_ah, limits_v, starts_full_v)) for r in records]
    known = [(record, depth_ah, how) for record, depth_ah, how in depths if depth_ah is not None]
    warnings = []
    if not known or max(depth_ah.max() for _, depth_ah, _ in known) < 0.5 * rough_ah:
        widest = max(records, key=lambda record: record.span_ah)
        known = [(widest, widest.charge_ah.max() - widest.charge_ah, "its highest charge, taken as full")]
        warnings.append("No log shows the cell full, so SOC 1 is only the highest charge seen.")
    capacity_ah = float(max(depth_ah.max() for _, depth_ah, _ in known))
    for record, depth_ah, how in known:
        record.soc, record.anchor = 1 - depth_ah / capacity_ah, how
    ocv_v = ocv_from_load([record for record, _, _ in known])
    for record in records:
        if not record.anchor:
            anchors.anchor(record, capacity_ah, limits_v, ocv_v)
    warnings.append(
        f"There is no slow test. The capacity, {capacity_ah:.4g} Ah, is the deepest discharge seen and may "
        "be low, and the OCV is inferred under load. Add a discharge and a charge at C/10 or slower."
    )
    deepest = min(records, key=lambda record: record.soc.min())
    end = int(np.argmax(deepest.soc < deepest.soc.min() + 0.003))
    last_minutes = slice(max(end - int(120 / deepest.step_s), 0), end + 1)
    capacity_a = max(-float(np.median(deepest.current_a[last_minutes])), capacity_ah / 20)
    return Baseline(capacity_ah, capacity_a, *limits_v, 1.0, ocv_v, None, False, warnings)
