"""The stages of csrc/include/bms_pack.h and their settings. docs/settings.md is made from this."""

from ..cell import Cell
from .kind import SOH, Kind, Setting

# For a cell without ratings: C-rates for the currents, and degC.
PLACEHOLDERS = {
    "max_discharge_a": 5,
    "max_charge_a": 2,
    "discharge_min_c": -30,
    "discharge_max_c": 60,
    "charge_min_c": 0,
}
# A load that keeps to the limit must not trip on the sensor's error. A guessed limit gets more room.
RATED_TRIP, GUESSED_TRIP = 1.1, 1.25
CHARGE_HOT_RELEASE_C = 3


def _moved(name: str, by: float) -> str:
    return f"{name} {'+' if by > 0 else '-'} {abs(by):g}" if by else name


def _amps(c_rate: float) -> Setting:
    return Setting(lambda cell: c_rate * cell.capacity_ah, 0, 1e9, rule=f"{c_rate:g} C")


def _from_top(volts: float) -> Setting:
    return Setting(lambda cell: cell.voltage_max_v + volts, 0, 1e4, rule=_moved("upper limit", volts))


def _from_bottom(volts: float) -> Setting:
    return Setting(lambda cell: max(cell.voltage_min_v + volts, 0), 0, 1e4, rule=_moved("lower limit", volts))


def _rated_a(rating: str, is_trip: bool = False) -> Setting:
    times, c_rate = (
        (RATED_TRIP, GUESSED_TRIP * PLACEHOLDERS[rating]) if is_trip else (1, PLACEHOLDERS[rating])
    )

    def default(cell: Cell) -> float:
        rated_a = getattr(cell.ratings, rating)
        return rated_a * times if rated_a else c_rate * cell.capacity_ah

    return Setting(default, 0, 1e9, rule=f"{times:g} x " * is_trip + f"`{rating}`, or {c_rate:g} C")


def _rated_c(rating: str, offset_c: float = 0) -> Setting:
    """With neither a rating nor a placeholder it is 0, which turns that trip off."""

    def default(cell: Cell) -> float:
        rated_c = getattr(cell.ratings, rating)
        degc = PLACEHOLDERS.get(rating) if rated_c is None else rated_c
        return 0 if degc is None else degc + offset_c

    otherwise = f"{PLACEHOLDERS[rating] + offset_c:g}" if rating in PLACEHOLDERS else "0, which is off"
    return Setting(default, -273, 1000, rule=f"{_moved(f'`{rating}`', offset_c)}, or {otherwise}")


def _seconds(default: float) -> Setting:
    return Setting(default, 0, 1e7)


STAGES = {
    "wiring": Kind({"jump_v": Setting(0.04, 0.001, 1e6)}),
    "screen": Kind(
        {"frozen_v": Setting(0.03, 0.001, 1e6), "frozen_s": Setting(30, 3, 1e6), "rest_a": _amps(0.01)}
    ),
    "probes": Kind({"hot_c": _rated_c("discharge_max_c"), "first_reading_s": _seconds(65)}),
    "compensate": Kind({"count_weight": Setting(0.5, 0, 1), "long_rest_s": Setting(1800, 1, 1e9)}),
    "extremes": Kind({"smoothing_s": _seconds(300)}),
    "health": Kind(
        {
            "capacity_std": Setting(0.15, 0.001, 1),
            "least_swing": Setting(0.15, 0.06, 1),
            "soc_std": Setting(0.007, 0.001, 1),
            "settle_s": _seconds(120),
            "resistance_std": Setting(0.12, 0.001, 1),
            "resistance_span": Setting(2, 0.01, 1e4),
            "as_published": Setting(0, 0, 1),
            "available_share": Setting(1, 0.01, 1),
            "recovery_s": Setting(300, 1, 1e6),
            "soh": SOH,
        }
    ),
    "pack": Kind(
        {
            "three_cases": Setting(0, 0, 1),
            "spread_limit": Setting(0.5, 0, 1),
            "display_rate": Setting(0.001, 0, 1),
            "display_margin": Setting(0.005, 0, 0.2),
            "opening_s": _seconds(60),
        }
    ),
    "mismatch": Kind(
        {
            "least_capacity": Setting(0.2, 0.001, 1),
            "most_capacity": Setting(1.3, 1, 1000),
            "least_resistance": Setting(0.35, 0, 1),
            "most_resistance": Setting(5, 1, 1000),
            "beyond_v": Setting(0.1, 0, 1e4),
        }
    ),
    "audit": Kind(
        {"drift_limit": Setting(0.05, 0.001, 1), "offset_limit_a": _amps(0.025), "settle_s": _seconds(600)}
    ),
    "protect": Kind(
        {
            "over_v": _from_top(0.05),
            "over_release_v": _from_top(-0.05),
            "under_v": _from_bottom(-0.05),
            "under_release_v": _from_bottom(0.2),
            "charge_a": _rated_a("max_charge_a", is_trip=True),
            "charge_release_a": _rated_a("max_charge_a"),
            "discharge_a": _rated_a("max_discharge_a", is_trip=True),
            "discharge_release_a": _rated_a("max_discharge_a"),
            "hot_c": _rated_c("discharge_max_c"),
            "hot_release_c": _rated_c("discharge_max_c", -5),
            "cold_c": _rated_c("discharge_min_c"),
            "cold_release_c": _rated_c("discharge_min_c", 3),
            "charge_cold_c": _rated_c("charge_min_c"),
            "charge_cold_release_c": _rated_c("charge_min_c", 3),
            "voltage_delay_s": _seconds(2),
            "current_delay_s": _seconds(2),
            "temperature_delay_s": _seconds(5),
            "sensor_delay_s": _seconds(2),
            "release_delay_s": _seconds(10),
            "charge_hot_c": _rated_c("charge_max_c"),
            "charge_hot_release_c": _rated_c("charge_max_c", -CHARGE_HOT_RELEASE_C),
        }
    ),
    "limits": Kind(
        {
            "horizon_s": Setting(10, 0.1, 3600),
            "voltage_min_v": _from_bottom(0),
            "voltage_max_v": _from_top(0),
            "discharge_a": _rated_a("max_discharge_a"),
            "charge_a": _rated_a("max_charge_a"),
            "soc_min": Setting(0, 0, 1),
            "soc_max": Setting(1, 0, 1),
            "deviations": Setting(2, 0, 10),
            "resistance_margin": Setting(0, 0, 10),
            "margin_v": Setting(0.002, 0, 10),
            "energy_a": _amps(1),
            "fitted_discharge_a": _amps(0),
            "fitted_charge_a": _amps(0),
            "reserve_s": _seconds(0),
        }
    ),
    "balance": Kind(
        {
            "bleed_ohm": Setting(68, 0.01, 1e6),
            "start_gap": Setting(0.006, 0, 1),
            "stop_gap": Setting(0.001, 0, 1),
            "align_soc": Setting(0.5, 0, 1),
            "least_soc": Setting(0.2, 0, 1),
        }
    ),
}
