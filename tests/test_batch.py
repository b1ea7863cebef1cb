import os
import signal
import threading
import time
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster
from support import drive, plain_cell

from bms_sim import read_log, replay
from bms_sim.logs import log_columns, write_table

FAULTY = "--voltage-noise", 0.005, "--current-noise", 0.1, "--dropouts", 0.05


@pytest.fixture(autouse=True)
def files(cli):
    plain_cell().save("cell.json")
    write_table("drive.csv", log_columns(drive()))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if not path.name.startswith(".")}


def test_a_bad_file_does_not_stop_the_rest_and_a_rerun_skips_what_is_done(cli):
    Path("=1+1.csv").write_text("nonsense")
    command = "batch", "=1+1.csv", "drive.csv", "--cell", "cell.json", "--out", "runs", "--soc0", 0.7
    assert "error: " in cli(*command, code=2).err
    summary = pl.read_csv("runs/summary.csv")
    assert summary["Log"].to_list() == ["'=1+1.csv", "drive.csv"]
    assert summary["Final SOC / 1"][1] == replay(read_log("drive.csv"), plain_cell(), soc0=0.7).soc[-1]

    trace = Path("runs", summary["Run"][1] + ".csv")
    written_ns = trace.stat().st_mtime_ns
    Path("=1+1.csv").write_bytes(Path("drive.csv").read_bytes())
    assert "1 were finished before and 0 failed" in cli(*command).out
    assert trace.stat().st_mtime_ns == written_ns
    assert "0 were finished before" in cli(*command, "--estimator", "ekf", "--jobs", 1).out


def test_seeds_and_settings_are_all_run(cli):
    cli(
        "batch",
        "drive.csv",
        "--cell",
        "cell.json",
        "--out",
        "runs",
        *FAULTY,
        "--seeds",
        3,
        "--set",
        "soc0_std=0.1,0.3",
        "--no-traces",
        "--jobs",
        1,
    )
    summary = pl.read_csv("runs/summary.csv")
    assert summary["soc0_std"].to_list() == [0.1] * 3 + [0.3] * 3
    assert summary["RMSE / points"].n_unique() == 6


def test_a_cluster_that_loses_a_worker_gives_the_same_results(cli):
    command = "batch", "drive.csv", "--cell", "cell.json", *FAULTY, "--seeds", 24, "--step", 0.5
    cli(*command, "--out", "local")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        victim, done_by_then = next(iter(client.run(os.getpid).values())), []

        def kill_in_mid_run():
            deadline_s = time.monotonic() + 60
            while len(done := list(Path().glob("cluster/*.json"))) < 3 and time.monotonic() < deadline_s:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            done_by_then.append(len(done))

        (killer := threading.Thread(target=kill_in_mid_run)).start()
        cli(*command, "--out", "cluster", "--cluster", cluster.scheduler_address)
        killer.join()
    assert 3 <= done_by_then[0] < 24
    assert contents("cluster") == contents("local")
