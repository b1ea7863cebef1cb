import re
from pathlib import Path

import polars as pl
import pytest
from msgspec.structs import replace
from support import call, plain_cell, tool

from bms_sim import read_log, replay
from bms_sim.logs import log_columns, write_table
from bms_sim.plant import Sensors, simulate
from bms_sim.report import digest
from bms_sim.scheduler import Ends, Plan, Stream

NAME = "<script>document.title='ran'<\\script>=1+1.csv"


@pytest.fixture(autouse=True)
def log(cli):
    replace(plain_cell(), name="<script>document.title='ran'</script>*/").save("cell.json")
    log = simulate(plain_cell(), "urban", series=3, duration_s=1500, sensors=Sensors(0.01, 0, 0.002))
    log.voltage_v[500:520, 1] = 0
    write_table(NAME, log_columns(log))
    return log


def test_a_browser_shows_the_report_and_runs_nothing_in_it(cli, tmp_path):
    cli(
        "replay",
        NAME,
        "--cell",
        "cell.json",
        "--schedule",
        "sequential",
        "--limits",
        "--track-capacity",
        "--report",
        "r.html",
    )
    page = Path("r.html").read_text()
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page)
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    shown = call(
        tool("chromium"),
        "--headless",
        "--no-sandbox",
        *offline,
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        (tmp_path / "r.html").as_uri(),
        timeout=120,
    )
    assert "<title>Replay of &lt;script&gt;" in shown
    assert all(
        text in shown for text in ("voltage lost", "cell 2", "--schedule sequential", "data:image/png")
    )


def test_compare_has_a_row_and_a_line_for_every_estimator(cli):
    printed = cli(
        "compare", NAME, "--cell", "cell.json", "--soc0", 0.8, "--report", "r.html", "--plot", "p.svg"
    ).out
    rmse = {line.split()[0]: float(line.split()[1]) for line in printed.splitlines()[1:12]}
    assert rmse["robust"] < 2 < 15 < rmse["counting"]
    assert all(name in Path("p.svg").read_text() and name in Path("r.html").read_text() for name in rmse)


def test_the_csv_names_each_fault_and_reads_back_as_a_log(cli, log):
    cli("replay", NAME, "--cell", "cell.json", "--limits", "--track-capacity", "--out", "out.csv")
    table = pl.read_csv("out.csv", infer_schema_length=None)
    assert table["Faults"][499:521].to_list() == [None, *["cell 2 voltage lost"] * 20, None]
    assert {
        "Display SOC / 1",
        "Capacity / Ah",
        "Remaining Energy / Wh",
        "Charge Power Limit / W",
        "Cell 3 SOH / 1",
    } < set(table.columns)
    assert read_log("out.csv").voltage_v == pytest.approx(log.voltage_v)


def test_a_streamed_digest_keeps_exact_figures_and_a_thin_trace(monkeypatch):
    monkeypatch.setattr(digest, "TRACE_VALUES", 2000)
    log, plan = (
        simulate(plain_cell(), "urban", sensors=Sensors(0.01, 0, 0.002, dropouts=0.05)),
        Plan(plain_cell()),
    )
    whole, streamed = replay(log, plain_cell(), soc0=0.7), digest.Digest(plan)
    for result in Stream(plan, Ends(0.7), piece_values=333).run([log]):
        streamed.add(result)
    assert streamed.faults == whole.faults
    assert streamed.accuracy == pytest.approx(digest.Digest(plan).add(whole).accuracy)
    assert streamed.trace.soc.tolist() == whole.soc[::8].tolist()
