"""Builds the C on its own: strict warnings, sanitizers, and no library."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

from support import ROOT, STRICT, call, plain_cell, tool

from bms_sim.engine import Setup
from bms_sim.engine.listing import KERNELS, LANE_WIDTHS
from bms_sim.link.sources import INCLUDE_FLAGS, KERNEL_SOURCES, SOURCES

SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def compile_all(sources, flags, folder):
    def compile_one(source):
        call(tool("cc"), *STRICT, *flags, *INCLUDE_FLAGS, "-c", source, "-o", folder / f"{source.stem}.o")
        return folder / f"{source.stem}.o"

    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(compile_one, sources))


def test_c_tests_pass_under_sanitizers_with_lanes_and_without(tmp_path):
    flags = ["-O0", "-ffp-contract=off", *SANITIZERS]
    objects = compile_all([*ROOT.glob("csrc/host/*.c"), ROOT / "tests/c/test_kernels.c"], flags, tmp_path)
    settings = " ".join(
        str(value) for name in KERNELS for value in Setup(plain_cell(), name).settings.values()
    )
    for lanes in (LANE_WIDTHS[-1], 1):
        if lanes == 1:  # the portable build has the same lanes_1.c
            others = [path for path in ROOT.glob("csrc/host/*.c") if path.stem != "lanes_1"]
            compile_all(others, [*flags, "-DBMS_PORTABLE"], tmp_path)
        call("cc", *SANITIZERS, *objects, "-lm", "-o", tmp_path / "test")
        assert call(tmp_path / "test", input=settings) == f"{len(KERNELS)} kernels, up to {lanes} lanes\n"


def test_kernels_need_no_library_and_have_no_globals(tmp_path):
    objects = compile_all(KERNEL_SOURCES, ["-O2", "-ffreestanding", "-fno-stack-protector"], tmp_path)
    symbols = [line.split()[-2:] for line in call(tool("nm"), *objects).splitlines() if " " in line]
    assert any("bms_robust_step" in name for _, name in symbols)
    assert [name for kind, name in symbols if kind == "U" and "bms_" not in name] == []
    assert [name for kind, name in symbols if kind in "BbCDd"] == []


def test_fast_math_is_refused():
    done = subprocess.run(
        [tool("cc"), "-ffast-math", "-fsyntax-only", *INCLUDE_FLAGS, SOURCES["ekf.c"]], capture_output=True
    )
    assert b"compensated sum" in done.stderr
