"""The estimators and their settings. docs/settings.md is made from this."""

from ..cell.scaling import has_plateau
from .kind import SOH, Kind, Setting

DEFAULT = "robust"

PUBLISHED = {"as_published": Setting(0, 0, 1)}
SOC0_STD = Setting(0.2, 0, 0.5)
CIRCUIT = {
    "soc0_std": SOC0_STD,
    "rc0_std_v": Setting(0.02, 0, 1, tuned=True),
    "soc_noise": Setting(0.01, 0, 1, tuned=True),
    "rc_noise_v": Setting(0.0005, 0, 1, tuned=True),
    "voltage_std_v": Setting(0.05, 0.0001, 10, tuned=True),
}
LOADED = CIRCUIT | {"load_share": Setting(0.4, 0, 20, tuned=True)}
UNSCENTED = LOADED | {
    "hysteresis_noise": Setting(0.2, 0, 10),
    "alpha": Setting(1, 0, 1),
    "identify_s": Setting(0, 0, 1e7),
}
BLEND = {"blend_s": Setting(600, 0, 1e7, tuned=True), "plateau_v": Setting(0.2, 0, 10, tuned=True)}


def _by_curve(sloped: float, flat: float, most: float, tuned: bool = False) -> Setting:
    rule = f"{sloped:g}, or {flat:g} on a flat curve"
    return Setting(lambda cell: flat if has_plateau(cell) else sloped, 0, most, tuned=tuned, rule=rule)


ESTIMATORS = {
    "counting": Kind({"hysteresis0": Setting(0, -1, 1)}, has_std=False, takes_autoregression=True),
    "kibam": Kind(
        {"available_share": Setting(1, 0.01, 1), "recovery_s": Setting(300, 1, 1e6)} | PUBLISHED,
        has_std=False,
    ),
    "wrls": Kind(
        {"memory_s": Setting(20, 0.01, 1e6)}
        | BLEND
        | PUBLISHED
        | {"plateau_from": Setting(0, 0, 1), "plateau_to": Setting(0, 0, 1)},
        has_std=False,
        takes_autoregression=True,
    ),
    "ekf": Kind(CIRCUIT | PUBLISHED, takes_autoregression=True),
    "kf": Kind(
        LOADED
        | {"segments": Setting(10, 1, 200, tuned=True), "loss_per_c": Setting(0.002, 0, 0.2)}
        | PUBLISHED,
        tuned_like="ekf",
    ),
    "joint-ekf": Kind(
        LOADED | {"resistance_std": Setting(0.3, 0, 1), "resistance_noise": Setting(0.1, 0, 10)} | PUBLISHED,
        has_resistance=True,
        takes_autoregression=True,
        tuned_like="ekf",
    ),
    "ukf": Kind(UNSCENTED, tuned_like="ekf"),
    "stf": Kind(
        UNSCENTED
        | {
            "forgetting": Setting(0.95, 0, 100),
            "softening": Setting(0.25, 0, 1000, tuned=True),
            "most_fading": Setting(1.02, 1, 10),
        },
        tuned_like="ukf",
    ),
    "aekf": Kind(
        LOADED
        | {"window_s": Setting(60, 0.01, 1e6), "matched_share": Setting(1, 0, 1, tuned=True)}
        | PUBLISHED,
        tuned_like="ekf",
    ),
    "smo": Kind(
        {
            "observer_gain": Setting(1, 0.01, 1.9),
            "filter_s": Setting(5, 0.01, 1e4),
            "excitation_v": Setting(0.05, 0, 10),
            "parameter_std": Setting(0.1, 0.001, 1),
        }
        | BLEND
        | PUBLISHED,
        has_std=False,
        has_resistance=True,
        tuned_like="wrls",
    ),
    # A fit sees only a new cell, so it tunes only the start. The rest keep the band true on a worn one.
    "robust": Kind(
        {
            "soc0_std": SOC0_STD,
            "start_load_c": _by_curve(0.17, 0.57, 5, tuned=True),
            "start_share": Setting(0.22, 0, 1, tuned=True),
            "start_rest_c": _by_curve(0.095, 0.025, 5, tuned=True),
            "start_doubt": Setting(0.5, 0, 20, is_retired=True),
            "soc_noise": _by_curve(0.0033, 0.0014, 1),
            "offset_std_c": Setting(0.012, 0, 0.2),
            "capacity_std": Setting(0.03, 0, 0.5),
            "resistance_std": Setting(0.24, 0, 1),
            "resistance_span": Setting(0.15, 0.001, 100, is_retired=True),
            "hysteresis_std": Setting(0.2, 0, 1, is_retired=True),
            "rc_share": _by_curve(0.065, 0.17, 2),
            "bias_share": Setting(0.36, 0, 10),
            "bias_soc": Setting(0.004, 0, 0.2, is_retired=True),
            "bias_span": Setting(0.3, 0.001, 10, is_retired=True),
            "error_time_s": Setting(80, 0, 100000),
            "lag_share": Setting(0.04, 0, 5, is_retired=True),
            "load_share": Setting(0.07, 0, 5),
            "surprise_share": Setting(0.5, 0, 30, is_retired=True),
            "slope_span": _by_curve(0.16, 0.34, 4),
            "band_gain": Setting(1, 0.1, 10),
            "soh": SOH,
        },
        learns=True,
    ),
}
