"""Every estimator on the measured test logs, under the scenarios of the scorecard beside the data.

The scorecard fits each cell and replays through the command line. The built-in cells are fitted to
the same logs, so this gets nearly its figures in one process.
"""

import importlib.util
import sys
import warnings
from functools import cache
from types import ModuleType

import numpy as np
from matplotlib.figure import Figure
from tables import DATA, ROOT, SCORECARD, Target, has_data, is_publishing, publish

import bms_sim
from bms_sim.engine import ESTIMATORS, usable_voltage_v
from bms_sim.logs import resample

# The bound on robust's mean error.
CELLS = {"a123-26650": 2.3, "lg-hg2": 0.85, "panasonic-18650pf": 1.3, "samsung-30t": 1.5, "lg-m50": 1.1}
# And on its error from a known start and in its worst run, where the fit logs have drives.
WITH_DRIVES = {"a123-26650": (1.0, 8), "lg-hg2": (0.7, 3), "panasonic-18650pf": (0.9, 7)}
TOLD, AGED_SOH = "robust --soh", 0.9  # told the age, which is this in the scenario "aged"
ON_LG_HG2 = dict.fromkeys(["kf", "ekf", "joint-ekf", "ukf", "stf", "aekf"], 2.0) | {"wrls": 4.0, "smo": 4.0}


@cache
def scorecard() -> ModuleType:
    spec = importlib.util.spec_from_file_location("scorecard", SCORECARD)
    assert spec and spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def score(name: str) -> dict[str, dict[str, float]]:
    card, cell = scorecard(), bms_sim.load_cell(name)
    rows: dict[str, list[dict[str, object]]] = {estimator: [] for estimator in (*ESTIMATORS, TOLD)}
    for path in sorted((DATA / "cells" / name / "test").iterdir()):
        clean = card.read_table(path)[1]
        for scenario in card.SCENARIOS:
            seen, soc0 = card.degrade(clean, scenario, card.CAPACITY_AH[name])
            log = resample(bms_sim.Log(*seen[:, :4].T), 1.0, usable_voltage_v(cell))
            reference = np.interp(log.time_s, seen[:, 0], seen[:, 4])
            for estimator, found in rows.items():
                if estimator == TOLD:
                    result = bms_sim.replay(log, cell, soc0=soc0, soh=AGED_SOH if scenario == "aged" else 1)
                else:
                    result = bms_sim.replay(log, cell, estimator, soc0)
                error = (result.soc - reference)[1:]
                found.append({"scenario": scenario, "rmse": 100 * np.sqrt(np.mean(error**2))})
                if (std := result.soc_std) is not None:
                    found[-1] |= {
                        "covered": np.mean(np.abs(error) <= 2 * std[1:]),
                        "std": 100 * std[1:].mean(),
                    }
    return {estimator: card.summarise(found) for estimator, found in rows.items()}


def chart(scores: dict[str, dict[str, dict[str, float]]]) -> Figure:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (name, found) in zip(figure.subplots(1, len(scores), sharey=True), scores.items(), strict=True):
        colours = ["#1668b3" if estimator in ("robust", TOLD) else "#9aa4af" for estimator in found]
        bars = axes.barh(list(found), [figures["mean"] for figures in found.values()], color=colours)
        axes.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
        axes.set(title=name, xlabel="Mean RMSE / points", xlim=(0, 1.2 * axes.get_xlim()[1]))
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> int:
    if not has_data("the accuracy on measured cells", DATA / "cells", SCORECARD):
        return 0
    warnings.simplefilter("ignore")
    scores = {name: score(name) for name in CELLS}
    labels = list(scores["lg-hg2"]["robust"])
    robust = [
        ["`robust` on", *labels],
        *(
            [name + told, *(f"{x:.2f}" for x in found[key].values())]
            for key, told in (("robust", ""), (TOLD, ", with `--soh`"))
            for name, found in scores.items()
        ),
    ]
    means = [
        ["Mean RMSE", *CELLS],
        *([f"`{e}`", *(f"{found[e]['mean']:.2f}" for found in scores.values())] for e in ESTIMATORS),
    ]
    targets = []
    for name, most in CELLS.items():
        own, told = scores[name]["robust"], scores[name][TOLD]
        targets += [
            Target(f"{name}, mean", own["mean"], most),
            Target(f"{name}, % inside 2 std", own["in 2 std %"], 85, True),
            Target(f"{name}, with --soh, mean std over mean error", told["mean std"] / told["mean"], 2),
        ]
    for name, bounds in WITH_DRIVES.items():
        for key, most in zip(("known", "worst"), bounds, strict=True):
            targets.append(Target(f"{name}, {key}", scores[name]["robust"][key], most))
    targets += [
        Target(f"lg-hg2, mean of `{name}`", scores["lg-hg2"][name]["mean"], most)
        for name, most in ON_LG_HG2.items()
    ]
    if is_publishing():
        chart(scores).savefig(ROOT / "docs/accuracy.png", dpi=100)
    return publish("accuracy", [robust, means], targets)


if __name__ == "__main__":
    sys.exit(main())
