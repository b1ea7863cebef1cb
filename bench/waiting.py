"""What people wait for, beside an earlier commit: compiling, fitting on one core, and the tests.

Usage: python bench/waiting.py [COMMIT]. It clones both commits, so it sees only what is committed.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from tables import DATA, ROOT, Target, has_data, publish
from turns import best_ns

RELEASE = "a4c8233"
LOGS = DATA / "cells/a123-26650/fit"
ROUNDS = 3


def best_s(command: Sequence[str | Path], folders: list[Path], rounds: int) -> list[float]:
    run = partial(subprocess.run, command, check=True, capture_output=True)
    found_ns = best_ns({folder.name: (partial(run, cwd=folder), 1) for folder in folders}, rounds)
    return [ns / 1e9 for ns in found_ns.values()]


def install(commit: str, folder: Path) -> Path:
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=folder, check=True)
    subprocess.run(["make", ".venv/built", ".venv/with-test"], cwd=folder, check=True, capture_output=True)
    subprocess.run([".venv/bin/pip", "install", "--quiet", "setuptools>=77"], cwd=folder, check=True)
    return folder


def main(earlier: str = RELEASE) -> int:
    if not has_data("the waiting times", LOGS):
        return 0
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    fit: list[str | Path] = [".venv/bin/bms-sim", "fit", *sorted(LOGS.iterdir()), "--out", "cell.json"]
    # Each job's command, how often it is run, and the most that its time may be of the earlier one's.
    jobs: dict[str, tuple[Sequence[str | Path], int, float]] = {
        "Compiling": ([".venv/bin/python", "setup.py", "build_ext", "--force"], ROUNDS, 1 / 2),
        "Fitting a123-26650 on one core": ([*one_core, *fit], ROUNDS, 1 / 2.5),
        "make test": (["make", "test"], 1, 1.5),
    }
    table, targets = [["Job", f"{earlier} / s", "HEAD / s"]], []
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "shared").symlink_to(DATA.resolve().parent)  # where the tests look for their data
        folders = [install(earlier, Path(scratch, "then")), install("HEAD", Path(scratch, "now"))]
        for name, (command, rounds, most) in jobs.items():
            then_s, now_s = best_s(command, folders, rounds)
            table.append([name, f"{then_s:.1f}", f"{now_s:.1f}"])
            targets.append(Target(f"{name}: time over {earlier}'s", now_s / then_s, most))
    return publish("waiting", [table], targets)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
