"""Remakes the built-in cells. Usage: python scripts/make_builtin_cells.py [DATA_FOLDER]"""

import sys
from pathlib import Path

from msgspec.structs import replace

import bms_sim

ROOT = Path(__file__).resolve().parents[1]
CREDITS = {
    "a123-26650": "A123 26650 LFP cell. Fitted to measurements by A. Kawakita de Souza, 2021, "
    "doi:10.17632/p8kf893yv3.1 (CC BY 4.0).",
    "lg-hg2": "LG HG2 18650 NMC cell. Fitted to measurements by P. Kollmeyer, C. Vidal, M. Naguib and "
    "M. Skells, McMaster University, 2020, doi:10.17632/cp3473x7xv.3 (CC BY 4.0).",
    "panasonic-18650pf": "Panasonic 18650PF NCA cell. Fitted to measurements by P. Kollmeyer, University of "
    "Wisconsin-Madison, 2018, doi:10.17632/wykht8y7tg.1 (CC BY 4.0).",
}


def main(data: Path) -> None:
    for name, credit in CREDITS.items():
        logs = [bms_sim.read_log(path) for path in sorted((data / "cells" / name / "fit").iterdir())]
        cell = bms_sim.fit(logs, name=name)
        replace(cell, notes=[credit, *cell.notes]).save(ROOT / "bms_sim/cell/builtin" / f"{name}.json")
        print(cell)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared/data")
