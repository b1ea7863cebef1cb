"""Writes docs/settings.md from the kernels' own settings, and the words in settings.toml."""

import tomllib
from pathlib import Path

from bms_sim.engine import DEFAULT, ESTIMATORS, STAGES
from bms_sim.engine.kind import Kind

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs/settings.md"
OPENING = """# Settings

<!-- scripts/make_settings.py writes this page. -->

Most users need none of these. [Estimators](estimators.md), [Packs](packs.md) and [Limits](limits.md) explain
the ideas behind them. Change an estimator's setting with `--set NAME=VALUE`, and a stage's with
`--set STAGE.NAME=VALUE`. In Python, pass the same names in `settings`.

A value that you give comes first, then one in the cell file, and then the default below. `fit` writes its
own choice of those marked with a star into the cell file.

SOC runs from 0 to 1. A current of 1 C moves one capacity in an hour. A deviation is a standard deviation,
and a random walk is one that grows with the square root of time. A default such as `max_charge_a` is that
[rating](cells.md#ratings) of the cell, and the value after it stands in if the cell has none. The upper and
the lower limit are the cell's voltage limits.
"""


def section(name: str, kind: Kind, words: dict[str, list[str]]) -> str:
    lines = [f"### {name}", "", "| Setting | Unit | Default | Range | Meaning |", "|---|---|---|---|---|"]
    for key, setting in kind.settings.items():
        if not setting.is_retired:
            unit, meaning = words[key]
            default = (setting.rule or f"{setting.default:g}") + r" \*" * setting.tuned
            lines.append(
                f"| `{key}` | {unit} | {default} | {setting.low:g} to {setting.high:g} | {meaning} |"
            )
    if retired := [f"`{key}`" for key, setting in kind.settings.items() if setting.is_retired]:
        lines += ["", f"These are accepted, and have no effect: {', '.join(retired)}."]
    return "\n".join(lines).replace("e+0", "e") + "\n"


def page() -> str:
    words = tomllib.loads((HERE / "settings.toml").read_text(encoding="utf-8"))
    parts = [OPENING]
    for title, kinds in (("Estimators", {DEFAULT: ESTIMATORS[DEFAULT]} | ESTIMATORS), ("Stages", STAGES)):
        parts.append(f"## {title}\n")
        parts += [section(name, kind, words["shared"] | words.get(name, {})) for name, kind in kinds.items()]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
