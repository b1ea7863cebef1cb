"""The settings that turn each kernel into its paper's algorithm. docs/papers.md gives their sources.

Where a paper prints no value, the usual one stays.
"""

from ..errors import InputError

FORM: dict[str, float] = {"as_published": 1}
NO_LOAD_SHARE = FORM | {"load_share": 0}
ZHANG_2018 = {
    "load_share": 0,
    # Q is printed for two of the three states. It is read as the pair's and SOC's, for a step of 1 s.
    "rc_noise_v": 0.1**0.5,
    "soc_noise": (1e-5 * 3600) ** 0.5,
    "hysteresis_noise": 0,
    "voltage_std_v": 0.001**0.5,
    "alpha": 0.002,  # which these two take in place of as_published
    "identify_s": 1000,  # on; the paper gives no memory
}
PUBLISHED: dict[str, dict[str, float]] = {
    "counting": {},
    "wrls": FORM | {"blend_s": 0.95 / 0.05, "plateau_v": 0, "plateau_from": 0.3, "plateau_to": 0.5},
    "ekf": FORM,
    "joint-ekf": NO_LOAD_SHARE,
    "ukf": ZHANG_2018,
    "stf": ZHANG_2018 | {"forgetting": 0.95, "softening": 1, "most_fading": 2},
    # The constant noise is no more than a floor: a good sensor's, and next to no random walk.
    "aekf": NO_LOAD_SHARE
    | {"matched_share": 1, "voltage_std_v": 0.002, "soc_noise": 1e-4, "rc_noise_v": 1e-6},
    "kf": NO_LOAD_SHARE | {"segments": 10},
    "kibam": FORM,
    # With no schedule around it, a lag stands in for the weight of a half in each 100 s.
    "smo": FORM | {"blend_s": 144, "plateau_v": 0},
}


def published_settings(estimator: str) -> dict[str, float]:
    if estimator not in PUBLISHED:
        papers = ", ".join(name for name, settings in PUBLISHED.items() if settings)
        raise InputError(
            f"{estimator} is from no paper, so it cannot run as published. Choose an estimator from {papers}."
        )
    return PUBLISHED[estimator]
