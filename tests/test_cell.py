import json
import re

import pytest
from support import OCV_V, ROOT, ar_cell, drive, rich_cell

from bms_sim import Cell, InputError, load_cell, replay
from bms_sim.cell import builtin_names


def test_a_cell_comes_back_whole(tmp_path):
    rich_cell().save(tmp_path / "cell.json")
    assert load_cell(tmp_path / "cell.json") == rich_cell()


def test_a_version_1_file_still_opens():
    cell = load_cell(ROOT / "tests/formats/cell-v1.json")
    assert (cell.rc, cell.hysteresis_v) == (rich_cell().rc, rich_cell().hysteresis_v)
    assert "robust" in cell.settings
    for estimator in cell.settings:
        assert replay(drive(), cell, estimator).soc[-1] < 0.2
    assert load_cell(ROOT / "tests/formats/cell-v1-ar.json").ar == ar_cell().ar


@pytest.mark.parametrize("name", builtin_names())
def test_built_in_cells_credit_their_source(name):
    assert re.search("doi:|et al", load_cell(name).notes[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "version 99, which is newer.*Upgrade"),
        ({"version": "1"}, "damaged.*version"),
        ({"format": "other"}, "not a cell file"),
        ({"capacity_ah": -1}, "capacity_ah holds -1"),
        ({"capacity_ah": "3"}, "capacity_ah"),
        ({"capacty_ah": 3}, "unknown field `capacty_ah`"),
        ({"ocv_v": [4.2, 3.0]}, "ocv_v must rise"),
        ({"r0_ohm": [[0.1, 0.1], [0.1]]}, "r0_ohm needs one row"),
        ({"r0_ohm": []}, "r0_ohm needs one row"),
        ({"r0_ohm": [[0.1, 0.1]]}, "same 1 to 256 SOC points"),
        ({"rc": [{"r_ohm": 0.1, "tau_s": 0}]}, r"rc\[0\].tau_s holds 0"),
        ({"temperature_c": [0, 40, 25]}, "rising temperatures"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(change, message, tmp_path):
    path = tmp_path / "cell.json"
    rich_cell().save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_cell(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rc": [(0.01, 1)] * 4}, "at most 3"),
        ({"rc": [0.01, 10]}, r"\(ohm, tau_s\) pairs"),
        ({"ocv_v": []}, "needs 2 to"),
        ({"r0_ohm": float("nan")}, "r0_ohm holds nan"),
    ],
)
def test_thevenin_checks_its_arguments(change, message):
    with pytest.raises(InputError, match=message):
        Cell.thevenin(**{"capacity_ah": 3, "ocv_v": OCV_V, "r0_ohm": 0.02} | change)
