"""The protocol, on the posix board and on an emulated Cortex-M4."""

import os
import struct
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import serial
from support import ROOT, STRICT, ar_cell, call, field_log, measured, rich_cell, same_bits, tool

from bms_sim import load_cell, read_log, replay
from bms_sim.engine import ESTIMATORS
from bms_sim.link import Board, connect, wire
from bms_sim.link.emulator import emulated, started
from bms_sim.link.firmware import build_firmware
from bms_sim.link.sources import INCLUDE_FLAGS, KERNEL_SOURCES
from bms_sim.link.trial import Trial
from bms_sim.link.wire import Command, Wire
from bms_sim.logs import log_columns, write_csv
from bms_sim.logs.pieces import rows_of
from bms_sim.plant import Sensors, simulate
from bms_sim.scheduler import SCHEDULES, Ends, Plan
from bms_sim.scheduler.result import join_results


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return str(build_firmware("posix", tmp_path_factory.mktemp("posix"), [*STRICT, "-O1"]))


@pytest.fixture(scope="module")
def cortex_port(tmp_path_factory):
    tool("arm-none-eabi-gcc"), tool("qemu-system-arm")
    with emulated(build_firmware("stm32f4", tmp_path_factory.mktemp("m4"), STRICT)) as port:
        yield port


@pytest.fixture
def port(program):
    with started([program]) as port:
        yield port


@pytest.fixture(scope="module")
def pack():
    return simulate(
        rich_cell(),
        "urban",
        series=4,
        soc0=0.8,
        duration_s=500,
        sensors=Sensors(0.01, 0, 0.002, dropouts=0.02),
    )


def on_board(board, plan, log, **options):
    trial = Trial(board, plan, Ends(0.6), **options)
    result = join_results(list(trial.watch(trial.stream.run([log]))), plan.step_s)
    assert trial.failure is None
    return result, trial


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_and_schedule_runs_on_a_board(port, pack, estimator, schedule):
    with connect(port) as board:
        result, trial = on_board(
            board, Plan(ar_cell(), estimator, schedule=schedule, track_capacity=True, limits=True), pack
        )
    expected = replay(pack, ar_cell(), estimator, 0.6, schedule=schedule, track_capacity=True, limits=True)
    assert trial.difference is None
    assert same_bits(result.cell_soc, expected.cell_soc) and same_bits(result.energy_wh, expected.energy_wh)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_cortex_m4_gives_the_hosts_bits_on_a_measured_drive(cortex_port, estimator):
    log, cell = read_log(measured("cells/lg-hg2/test/us06_n20degC.bdf.csv.gz")), load_cell("lg-hg2")
    with connect(cortex_port) as board:
        result, trial = on_board(board, Plan(cell, estimator), log, estimator_only=True)
    assert trial.difference is None and board.costs[estimator].calls == len(result.soc)
    assert same_bits(result.soc, replay(log, cell, estimator, 0.6).soc)


def test_the_cortex_m4_gives_the_hosts_bits_for_a_sequential_pack(cortex_port, pack):
    plan = Plan(
        rich_cell(), "smo", schedule="sequential", visit_s=40, track_capacity=True, limits=True, balance=True
    )
    with connect(cortex_port) as board:
        assert on_board(board, plan, rows_of(pack, slice(210)))[1].difference is None
    assert all(board.costs[kernel].calls for kernel in plan.kernels)


def test_a_firmware_built_to_differ_is_caught(cli, tmp_path):
    tool("arm-none-eabi-gcc"), tool("qemu-system-arm")
    write_csv("log.csv", log_columns(field_log(rich_cell(), duration_s=100)))
    rich_cell().save("cell.json")
    with emulated(build_firmware("stm32f4", tmp_path, ["-ffp-contract=fast", "-O2"])) as port:
        assert (
            "DIFFERENT, first at" in cli("hil", "log.csv", "--cell", "cell.json", "--port", port, code=1).out
        )


class BadLine:
    """A port that drops, flips and doubles bytes both ways, and whose board can be reset or unplugged."""

    def __init__(self, program, error_rate=0.0, resets_at=(), dies_at=None):
        self.port, self.baudrate, self._program = "the bad line", 2_000_000, program
        self._random, self._rate = np.random.default_rng(0), error_rate
        self._resets_at, self._dies_at, self._writes = resets_at, dies_at, 0
        self._power_up()

    def _power_up(self):
        self._power = started([self._program])
        self._serial = serial.Serial(self._power.__enter__(), timeout=0.005)

    def close(self):
        self._serial.close()
        self._power.__exit__(None, None, None)

    def _spoil(self, data):
        data = np.frombuffer(data, np.uint8)
        dice = self._random.random(len(data)) / (self._rate + 1e-30)
        flipped = data ^ (dice < 1 / 3) * np.uint8(1 << self._random.integers(8))
        return (
            np.repeat(flipped, np.select([dice < 1 / 3, dice < 2 / 3, dice < 1], [1, 0, 2], 1))
            .astype(np.uint8)
            .tobytes()
        )

    @property
    def in_waiting(self):
        return self._serial.in_waiting

    def read(self, count):
        return self._spoil(self._serial.read(count))

    def write(self, data):
        self._writes += 1
        if self._writes in self._resets_at:
            self.close()
            self._power_up()
        if self._dies_at is None or self._writes < self._dies_at:
            self._serial.write(self._spoil(data))


@contextmanager
def bad_line(*arguments, **options):
    line = BadLine(*arguments, **options)
    try:
        yield line
    finally:
        line.close()


@pytest.mark.parametrize(("error_rate", "resets_at"), [(3e-4, ()), (0, (4, 40, 45, 120)), (2e-4, (150,))])
def test_a_bad_line_and_resets_change_no_bit(program, pack, error_rate, resets_at):
    with bad_line(program, error_rate, resets_at) as line:
        board = Board(Wire(line))
        result, trial = on_board(board, Plan(rich_cell(), schedule="sequential"), pack)
    assert trial.difference is None
    assert same_bits(result.cell_soc, replay(pack, rich_cell(), soc0=0.6, schedule="sequential").cell_soc)
    assert board.session.resets == len(resets_at) and board.session.wire.retries >= 20 * (error_rate > 0)


def test_a_repeated_request_is_answered_but_not_obeyed(port):
    with serial.Serial(port) as line:
        link = Wire(line)
        link.ask(Command.HELLO)
        link.ask(Command.WRITE, struct.pack("<2I", 0, 7))
        link._sequence -= 1
        link.ask(Command.WRITE, struct.pack("<2I", 0, 8))
        assert link.ask(Command.READ, struct.pack("<2I", 0, 1)) == struct.pack("<I", 7)
        with pytest.raises(wire.LinkError, match="refused"):
            link.ask(Command.READ, struct.pack("<2I", 2**32 - 1, 2))


@pytest.fixture
def files(cli):
    write_csv("log.csv", log_columns(field_log(rich_cell(), duration_s=3000)))
    rich_cell().save("cell.json")
    return "hil", "log.csv", "--cell", "cell.json"


def test_a_board_that_falls_silent_ends_in_an_error_and_the_samples_are_kept(
    cli, files, program, monkeypatch
):
    monkeypatch.setattr(wire, "PATIENCE_S", 0.3)
    with bad_line(program, dies_at=120) as line:
        monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: contextmanager(lambda: (yield line))())
        assert "samples so far are in out.csv" in cli(*files, "--port", "any", "--out", "out.csv", code=2).err
    soc = pl.read_csv("out.csv")["SOC / 1"].to_numpy().astype(np.float32)
    assert 0 < len(soc) < 3000 and same_bits(soc, replay(read_log("log.csv"), rich_cell()).soc[: len(soc)])


def test_a_port_with_no_board_gets_a_message(cli, files, monkeypatch):
    monkeypatch.setattr(wire, "PATIENCE_S", 0.3)
    ours, theirs = os.openpty()
    assert "does not answer" in cli(*files, "--port", os.ttyname(theirs), code=2).err
    os.close(ours), os.close(theirs)
    assert "does not answer" in cli(*files, "--port", "loop://", code=2).err
    assert "cannot open the port" in cli(*files, "--port", "no-such-port", code=2).err
    monkeypatch.setenv("PATH", "")
    assert "apt-get install gcc-arm-none-eabi" in cli(*files, "--qemu", code=2).err


def test_realtime_keeps_the_logs_pace(cli, files, port):
    write_csv("log.csv", log_columns(field_log(rich_cell(), duration_s=0.5, step_s=0.01)))
    began_s = time.monotonic()
    assert (
        "of 51 missed" in cli(*files, "--port", port, "--realtime", "--step", 0.01, "--report", "r.html").out
    )
    assert time.monotonic() - began_s >= 0.5


def test_the_closed_loop_is_the_same_on_a_board(cli, port):
    command = (
        "simulate",
        "--cell",
        "lg-hg2",
        "--profile",
        "urban",
        "--series",
        3,
        "--duration",
        3000,
        "--step",
        10,
        "--closed-loop",
    )
    cli(*command, "--out", "host.csv")
    cli(*command, "--out", "board.csv", "--port", port)
    assert Path("host.csv").read_bytes() == Path("board.csv").read_bytes()
    assert pl.read_csv("host.csv").select(pl.col("^.*Bleed.*$")).to_numpy().max() > 0


def test_the_firmware_survives_a_fuzzer(tmp_path, port, pack):
    """Run the program it builds without -runs for a longer search."""
    sources = [*KERNEL_SOURCES, *(ROOT / "hil" / name for name in ("frame.c", "runner.c", "server.c"))]
    checks = ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all", "-DMEMORY_WORDS=2048"]
    call(
        tool("clang"),
        *checks,
        *INCLUDE_FLAGS,
        f"-I{ROOT}/hil",
        *sources,
        ROOT / "tests/c/fuzz_server.c",
        "-o",
        tmp_path / "fuzz",
    )
    (tmp_path / "corpus").mkdir()
    for estimator in ESTIMATORS:  # real conversations to start from
        with connect(port) as board:
            said, ask = [b"\0\0\0\0"], board.session.wire.ask
            board.session.wire.ask = lambda command, body=b"", *more, said=said, ask=ask, **options: (
                said.append(bytes([command, 0, 0, 0]) + body) or ask(command, body, *more, **options)
            )
            plan = Plan(rich_cell(), estimator, limits=estimator == "ekf")
            on_board(board, plan, simulate(rich_cell(), "dst", series=2, duration_s=3))
        (tmp_path / "corpus" / estimator).write_bytes(b"".join(struct.pack("<H", len(x)) + x for x in said))
    done = subprocess.run(
        [tmp_path / "fuzz", "-seed=1", "-runs=1500", "-max_len=9000", "corpus"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Done 1500 runs" in done.stderr, done.stderr[-3000:]
