"""Each measured cell's test logs, replayed on a cell made from its data sheet and another cell's model."""

import sys
import warnings
from functools import cache

import numpy as np
from accuracy import scorecard
from tables import DATA, SCORECARD, Target, has_data, publish

import bms_sim
from bms_sim.cell import Cell, builtin_names
from bms_sim.cell.scaling import dc_ohm
from bms_sim.cell.sheet import DataSheet, borrow
from bms_sim.engine import usable_voltage_v
from bms_sim.logs import resample

# The lender, and the nominal capacity and voltage limits.
CELLS = {
    "a123-26650": ("about-energy-lfp", 2.5, 2.0, 3.6),
    "about-energy-lfp": ("a123-26650", 2.0, 2.0, 3.65),
    "lg-hg2": ("panasonic-18650pf", 3.0, 2.8, 4.2),
    "panasonic-18650pf": ("lg-hg2", 2.9, 2.5, 4.2),
    "samsung-30t": ("lg-hg2", 3.0, 2.5, 4.2),
    "lg-m50": ("lg-hg2", 5.0, 2.5, 4.2),
}
MOST_MEAN, LEAST_INSIDE = 6, 80


@cache
def own_cell(name: str) -> Cell:
    if name in builtin_names():
        return bms_sim.load_cell(name)
    return bms_sim.fit(bms_sim.read_log(path) for path in sorted((DATA / "cells" / name / "fit").iterdir()))


def score(name: str, cell: Cell) -> dict[str, float]:
    card, rows, capacity_inside = scorecard(), [], []
    for path in sorted((DATA / "cells" / name / "test").iterdir()):
        clean = card.read_table(path)[1]
        for scenario in card.SCENARIOS:
            seen, soc0 = card.degrade(clean, scenario, card.CAPACITY_AH[name])
            log = resample(bms_sim.Log(*seen[:, :4].T), 1.0, usable_voltage_v(cell))
            result = bms_sim.replay(log, cell, soc0=soc0, track_capacity=True)
            assert result.soc_std is not None
            assert result.cell_capacity_ah is not None and result.cell_capacity_std_ah is not None
            error, std = (result.soc - np.interp(log.time_s, seen[:, 0], seen[:, 4]))[1:], result.soc_std[1:]
            rmse, inside = 100 * np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= 2 * std)
            rows.append({"scenario": scenario, "rmse": rmse, "covered": inside, "std": 100 * std.mean()})
            true_ah = card.CAPACITY_AH[name] * (0.9 if scenario == "aged" else 1)
            off_ah = np.abs(result.cell_capacity_ah - true_ah)
            capacity_inside.append(np.mean(off_ah <= 2 * result.cell_capacity_std_ah))
    return card.summarise(rows) | {"capacity in 2 std %": 100 * float(np.mean(capacity_inside))}


def main() -> int:
    if not has_data("the borrowed cells", DATA / "cells", SCORECARD):
        return 0
    warnings.simplefilter("ignore")
    labels = ["known", "mean", "worst", "in 2 std %", "mean std", "capacity in 2 std %"]
    table, scores = [["Cell", "Like", "Resistance", *labels]], []
    for name, (lender, capacity_ah, low_v, high_v) in CELLS.items():
        for ohm in (None, dc_ohm(own_cell(name))):
            sheet = DataSheet(
                capacity_ah=capacity_ah, resistance_ohm=ohm, voltage_min_v=low_v, voltage_max_v=high_v
            )
            scores.append(found := score(name, borrow(own_cell(lender), sheet)))
            table.append([name, lender, "stated" if ohm else "scaled", *(f"{found[x]:.1f}" for x in labels)])
    targets = [
        Target("The highest mean", max(found["mean"] for found in scores), MOST_MEAN),
        Target("The lowest % inside 2 std", min(found["in 2 std %"] for found in scores), LEAST_INSIDE, True),
    ]
    return publish("borrowed", [table], targets)


if __name__ == "__main__":
    sys.exit(main())
