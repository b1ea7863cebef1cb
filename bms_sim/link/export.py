"""Writes a folder of C that builds alone."""

import os
import re
import shutil
import tempfile
from pathlib import Path

import jinja2
import numpy as np

from ..engine import ESTIMATORS, Engine, Samples
from ..errors import InputError
from ..logs.limits import CELLS
from ..scheduler import Plan
from ..scheduler.scheduler import feedback_steps
from .sources import SOURCES

TEMPLATES = Path(__file__).parent / "templates"
TEST_ROWS, TEST_SOC0 = 200, 0.45


def c_float(value: float) -> str:
    """The shortest literal that gives the float32 back."""
    text = str(np.float32(value))
    return f"{text}f" if "." in text or "e" in text else f"{text}.0f"


def c_string(text: str) -> str:
    """Octal for all but the plainest characters, so no name can end the string or form a trigraph."""
    plain = (
        chr(byte) if re.fullmatch(rb"[\w .+-]", bytes([byte])) else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")[:500]
    )
    return f'"{"".join(plain)}"'


def _sources(kernels: list[str]) -> set[str]:
    """These kernels' files, and all that they include."""
    names, waiting = set(), ["model.c", "state.c", *(f"{kernel}.c" for kernel in kernels)]
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            waiting += re.findall(r'#include "(\w+\.h)"', SOURCES[name].read_text(encoding="utf-8"))
    return names


def _test_vector(plan: Plan) -> dict[str, object]:
    """Pulses on the cell's own model, with errors and a gap, and what the host makes of them."""
    random, setup = np.random.default_rng(0), plan.setup(plan.estimator)
    current_a = (
        np.repeat(random.uniform(-1.5, 0.8, TEST_ROWS // 10), 10)
        * plan.cell.capacity_ah
        / max(plan.step_s / 5, 1)
    )
    temperature_c = np.linspace(8, 33, TEST_ROWS)
    truth = Engine(plan.setup("counting"), 0.6).estimate(
        Samples(current_a, np.zeros((TEST_ROWS, 1)), temperature_c)
    )
    voltage_v = truth.model_v + random.normal(0.003, 0.002, (TEST_ROWS, 1))
    voltage_v[120:126] = 0
    found = Engine(setup, TEST_SOC0).estimate(Samples(current_a, voltage_v, temperature_c))
    return {
        "rows": np.column_stack([current_a, voltage_v, temperature_c, *found]).tolist(),
        "soc0": TEST_SOC0,
    }


def export_folder(plan: Plan, cells: int, folder: Path) -> list[str]:
    if not 1 <= cells <= CELLS:
        raise InputError(f"--series is {cells}; it must be from 1 to {CELLS}.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and may hold your work. Name a new or empty folder.")
    # Programs that run `health` beside an estimator that learns must still build.
    kernels = dict.fromkeys([*plan.kernels, *["health"] * plan.wants_health])
    settings = {kernel.replace("-", "_"): plan.setup(kernel).settings for kernel in kernels}
    sources = sorted(_sources(list(settings)))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"c_float": c_float, "c_string": c_string}
    values = {
        "plan": plan,
        "estimator": plan.estimator.replace("-", "_"),
        "cells": cells,
        "inner_settings": ESTIMATORS["ukf"].settings,
        "settings": settings,
        "stages": [
            kernel
            for kernel in plan.kernels
            if kernel != plan.estimator and (cells > 2 or kernel != "wiring")
        ],
        "tables": plan.setup(plan.estimator).tables,
        # The stages take no autoregression, so such a cell is laid out twice.
        "stage_tables": plan.setup("screen").tables if plan.cell.ar else None,
        "feedback_steps": feedback_steps(plan.step_s),
        "sources": [name for name in sources if name.endswith(".c")],
        "test": _test_vector(plan),
    }
    try:
        with tempfile.TemporaryDirectory(dir=folder.resolve().parent, prefix=".") as scratch:
            (draft := Path(scratch) / "draft").mkdir()
            for name in sources:
                shutil.copyfile(SOURCES[name], draft / name)
            for name in templates.list_templates(["j2"]):
                (draft / name.removesuffix(".j2")).write_text(
                    templates.get_template(name).render(values), encoding="utf-8"
                )
            names = sorted(os.listdir(draft))
            if folder.exists():  # it may be someone's working directory
                for name in names:
                    shutil.move(draft / name, folder / name)
            else:
                draft.rename(folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}.") from error
    return names
