"""The EKF, the UKF and the strong tracking filter, from -20 to 50 degC."""

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import replace

from ..arrays import Floats
from ..cell import Cell
from ..logs import Log
from ..plant import Sensors
from ..scheduler import replay
from .findings import IMPROVED, PUBLISHED, ROBUST, Claim, Findings
from .trials import Runs, model_plot, rmse_points, robust, soc_plot
from .truth import at_size, city_a, drive, measured, misfit_v, rms, unlike, with_one_pair

TITLE = "Zhang, Yan, Du and Rizzoni (2018): EKF, UKF and strong tracking filter"
ERROR_V, FUDS_S = 0.0299, 1372
SET_UP = {
    "Cell": "The paper prints no parameters, so this is lg-hg2 at 2.5 Ah, with hysteresis and one RC pair.",
    "Truth": "The whole lg-hg2 model, changed until its voltage at 0 degC is 29.9 mV RMS from that of the "
    "filters' model, which is the paper's error there. Below 0 degC it is changed only as far as that "
    "error allows. Above 40 degC its tables are held.",
    "Load": "From full, nine rounds of a city drive, a discharge at C/3 and an hour's rest, or to the "
    "cut-off.",
    "Sensors": "Noise of a third of the tester's accuracy of 50 mA and 10 mV.",
}
# As published, the EKF has the UKF's states and identification.
FILTERS: dict[str, tuple[str, dict[str, float]]] = {
    "EKF": ("ukf", {"alpha": 0}),
    "UKF": ("ukf", {}),
    "STF": ("stf", {}),
}
# RMSE of the three: Table 4 by temperature, Table 5 by the guess at 0 degC, and Table 6.
TABLE_4 = {
    -20: (5.73, 4.64, 4.09),
    -10: (3.18, 2.60, 2.54),
    0: (2.81, 2.04, 1.85),
    10: (2.36, 2.13, 2.10),
    20: (2.30, 2.27, 2.08),
    30: (1.94, 1.89, 1.72),
    40: (1.51, 1.37, 1.22),
    50: (1.50, 1.34, 1.28),
}
TABLE_5 = {80: (2.94, 2.26, 1.98), 50: (4.05, 3.17, 2.97), 30: (5.03, 3.88, 3.81)}
TABLE_6 = (2.39, 2.31, 2.28)
CLAIMS = [
    Claim(
        "The UKF beats the EKF at 0 degC.",
        ["RMSE of UKF at 0 degC", "RMSE of EKF at 0 degC"],
        "The printed Q lets the EKF's pair absorb any miss, so from the true start it all but counts, and "
        "these sensors count well. The sigma points do not see Q, so the UKF follows the model's error.",
    ),
    Claim(
        "From a guess of 50 %, the UKF beats the EKF.",
        [f"RMSE of {name} at 0 degC, told 50 %" for name in ("UKF", "EKF")],
    ),
    Claim(
        "The STF beats the UKF at 0 degC.",
        ["RMSE of STF at 0 degC", "RMSE of UKF at 0 degC"],
        "With the printed Q, eq. 40 subtracts 0.1 V^2, so the fading factor acts only on a miss of over "
        "0.3 V.",
    ),
    Claim(
        "The STF errs less in the warm.",
        [f"RMSE of STF at {degc} degC" for degc in (40, -20)],
        "Most of this truth's error is in its OCV, which is the same at every temperature.",
    ),
    Claim("A worse guess costs the STF more.", [f"RMSE of STF at 0 degC, told {soc} %" for soc in TABLE_5]),
    Claim(
        "Hysteresis and temperature improve the model.",
        ["Voltage error at 0 degC", "Voltage error at 0 degC without them"],
    ),
]


def _load_a(capacity_ah: float, seed: int) -> Floats:
    """Each round takes a ninth of the charge, half of it in the drive."""
    share_as = 3600 * capacity_ah / 18
    steady_a = np.full(round(share_as / (capacity_ah / 3)), -capacity_ah / 3)
    return np.tile(np.r_[city_a(FUDS_S, share_as / FUDS_S, seed), steady_a, np.zeros(3600)], 9)[:-3600]


def experiment(findings: Findings, seed: int) -> None:
    whole = at_size("lg-hg2", 2.5)
    model, load_a = replace(with_one_pair(whole, span_s=300), error_v=ERROR_V), _load_a(2.5, seed)

    def real_at(degc: int) -> Cell:
        # The paper's mean error is 24 mV on a test that is mostly rest, so most of it is in the OCV.
        return unlike(
            whole, model, ERROR_V, lambda cell: drive(cell, load_a, 1.0, degc)[0], seed, ocv_share=1
        )

    real = real_at(0)
    truths = {degc: drive(real_at(degc) if degc < 0 else real, load_a, 1.0, degc)[0] for degc in TABLE_4}
    missed_v = {
        "model": misfit_v(model, truths[0]),
        "without hysteresis and temperature": _plain_misfit_v(model, truths[0]),
    }
    for words, paper, missed in zip(("", " without them"), (29.9, 59.8), missed_v.values(), strict=True):
        findings.add(f"Voltage error at 0 degC{words}", paper, {PUBLISHED: 1000 * rms(missed)}, "mV")

    def trial(words: str, degc: int, paper: tuple[float, ...], soc0: float = 1, offset_v: float = 0) -> Runs:
        log = measured(truths[degc], Sensors(0.05 / 3, 0, 0.01 / 3, offset_v), seed)
        ours, published = robust(log, model, soc0), {}
        for (name, (estimator, variant)), theirs in zip(FILTERS.items(), paper, strict=True):
            runs = {
                PUBLISHED: replay(log, model, estimator, soc0, settings=variant, as_published=True),
                IMPROVED: replay(log, model, name.lower(), soc0),
            }
            findings.add(f"RMSE of {name} at {degc} degC{words}", theirs, rmse_points(runs | ours))
            published[name] = runs[PUBLISHED]
        return published | {"robust": ours[ROBUST]}

    at_zero = [trial("", degc, paper) for degc, paper in TABLE_4.items()][list(TABLE_4).index(0)]
    guessed = {soc: trial(f", told {soc} %", 0, paper, soc / 100) for soc, paper in TABLE_5.items()}
    offset = trial(", reading 5 mV low", 30, TABLE_6, offset_v=-0.005)
    if seed == 0:
        findings.plots |= {
            "Fig. 8: the model at 0 degC": model_plot(truths[0], missed_v),
            "Fig. 12: the filters at 0 degC": soc_plot("As published, from the true start", at_zero),
            "Fig. 13: by temperature": _bars(findings),
            "Fig. 14: told 80 % when full": soc_plot("As published, at 0 degC", guessed[80]),
            "Fig. 15: three guesses": soc_plot(
                "The STF as published, at 0 degC",
                {f"told {soc} %": runs["STF"] for soc, runs in guessed.items()},
            ),
            "Fig. 16: the voltage 5 mV low": soc_plot("As published, at 30 degC", offset),
        }


def _plain_misfit_v(model: Cell, truth: Log) -> Floats:
    warm = Log(truth.time_s, truth.current_a, truth.voltage_v, 25.0, reference_soc=truth.reference_soc)
    return misfit_v(replace(model, hysteresis_v=0.0), warm)


def _bars(findings: Findings) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    axes = figure.subplots()
    for k, name in enumerate(FILTERS):
        rows = [findings.rows[f"RMSE of {name} at {degc} degC"] for degc in TABLE_4]
        at = np.array(list(TABLE_4)) + 2.5 * (k - 1)
        axes.bar(at, [row.mean(PUBLISHED) for row in rows], 2.3, label=f"{name}, as published")
        axes.plot(
            at, [figures[k] for figures in TABLE_4.values()], "k_", label="the paper's" if k == 0 else None
        )
    axes.set(xlabel="Temperature / degC", ylabel="RMSE / points")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
