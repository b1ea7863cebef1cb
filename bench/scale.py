"""Memory and time of a very long replay, and how soon hopeless files are refused. Needs 4 GB of disk."""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import Target, measured, publish

ROWS, CHUNK = 50_000_000, 1_000_000
HEADER = b"Test Time / s,Current / A,Voltage / V\n"


def write_logs(folder: Path) -> None:
    import numpy as np
    import polars as pl
    from speed import cycling_log

    log = cycling_log(CHUNK, 1)
    table = pl.DataFrame({"t": np.arange(CHUNK), "i": log.current_a.round(3), "v": log.voltage_v.round(4)})
    for name, rows in (("long.csv", ROWS), ("short.csv", ROWS // 10)):
        with open(folder / name, "wb") as file:
            file.write(HEADER)
            for start in range(0, rows, CHUNK):
                table.with_columns((pl.col("t") + start) / 10).write_csv(file, include_header=False)
    (folder / "stamp.csv").write_bytes(HEADER + b"0,0,3.7\n1,0,3.7\n1e15,0,3.7\n")
    with open(folder / "line.csv", "wb") as file:
        file.writelines([HEADER, *[b"1" * 10**6] * 2000])
    (folder / "bomb.csv.gz").write_bytes(gzip.compress(HEADER) + gzip.compress(b"0,0,3.7\n" * 10**7) * 125)


def replayed(path: Path, code: int) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    began_s = time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "bms_sim",
        "replay",
        str(path),
        "--cell",
        "lg-hg2",
        "--out",
        str(path.with_name("out.csv")),
    ]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == code, path.name
    return time.perf_counter() - began_s, usage.ru_maxrss / 1024


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, scratch], check=True)
        (short_s, _), (long_s, peak_mb) = replayed(folder / "short.csv", 0), replayed(folder / "long.csv", 0)
        hopeless = {
            "a time stamp of 1e15": "stamp.csv",
            "a 2 GB line": "line.csv",
            "a 10 GB gzip bomb": "bomb.csv.gz",
        }
        targets = [
            Target("50 million rows at 10 Hz, peak MB", peak_mb, 500),
            Target("Time for ten times the rows", long_s / short_s, 12),
            *(
                Target(f"Seconds to refuse {what}", replayed(folder / name, 2)[0], 5)
                for what, name in hopeless.items()
            ),
        ]
    return publish("scale", [measured(targets)], targets)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_logs(Path(sys.argv[1]))
    else:
        sys.exit(main())
