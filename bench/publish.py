"""Remakes every figure in docs/figures.md, and the pictures. Usage: python bench/publish.py [NAME...]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tables import ROOT

BENCHES = ("accuracy", "borrowed", "field", "papers", "speed", "packs", "system", "firmware", "link", "scale")


def main(names: list[str]) -> None:
    for name in names or BENCHES:
        # A missed target is published like any other, so its exit code is no reason to stop.
        subprocess.run(
            [sys.executable, ROOT / "bench" / f"{name}.py"], env=os.environ | {"BMS_SIM_PUBLISH": "1"}
        )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "bms_sim", "demo"], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )
        (ROOT / "docs/demo.png").write_bytes(Path(folder, "demo.png").read_bytes())


if __name__ == "__main__":
    main(sys.argv[1:])
