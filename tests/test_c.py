"""Builds the C on its own: strict warnings, sanitizers, and no library."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, STRICT, call, plain_cell, tool

from bms_sim.engine import Setup
from bms_sim.engine.listing import KERNELS, LANE_WIDTHS

SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def compile_all(sources, flags, folder):
    def compile_one(source):
        call(
            tool("cc"), *STRICT, *flags, "-I", ROOT / "csrc", "-c", source, "-o", folder / f"{source.stem}.o"
        )
        return folder / f"{source.stem}.o"

    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(compile_one, sources))


@pytest.mark.parametrize(
    ("flags", "lanes"), [([], LANE_WIDTHS[-1]), (["-DBMS_PORTABLE"], 1)], ids=["lanes", "portable"]
)
def test_c_tests_pass_under_sanitizers(flags, lanes, tmp_path):
    sources = [*ROOT.glob("csrc/host/*.c"), ROOT / "tests/c/test_kernels.c"]
    objects = compile_all(sources, ["-O0", "-fno-inline", "-ffp-contract=off", *SANITIZERS, *flags], tmp_path)
    call("cc", *SANITIZERS, *objects, "-lm", "-o", tmp_path / "test")
    settings = " ".join(
        str(value) for name in KERNELS for value in Setup(plain_cell(), name).settings.values()
    )
    assert call(tmp_path / "test", input=settings) == f"{len(KERNELS)} kernels, up to {lanes} lanes\n"


def test_kernels_need_no_library_and_have_no_globals(tmp_path):
    objects = compile_all(
        list(ROOT.glob("csrc/*.c")), ["-O2", "-ffreestanding", "-fno-stack-protector"], tmp_path
    )
    symbols = [line.split()[-2:] for line in call(tool("nm"), *objects).splitlines() if " " in line]
    assert any("bms_robust_step" in name for _, name in symbols)
    assert [name for kind, name in symbols if kind == "U" and "bms_" not in name] == []
    assert [name for kind, name in symbols if kind in "BbCDd"] == []


def test_fast_math_is_refused():
    done = subprocess.run(
        [tool("cc"), "-ffast-math", "-fsyntax-only", ROOT / "csrc/ekf.c"], capture_output=True
    )
    assert b"compensated sum" in done.stderr
