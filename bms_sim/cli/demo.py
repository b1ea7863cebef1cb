from pathlib import Path

from .. import pack
from ..cell import load_cell
from ..files import check_outputs
from ..plant import demo as scene
from . import options
from .replay import present


def demo(plot: options.Plot = Path("demo.png")) -> None:
    """Estimate SOC on a simulated drive from a wrong start. Needs no file."""
    check_outputs([], [], plot)
    cell = load_cell(scene.CELL)
    print(scene.STORY, end="\n\n")
    present(pack.replay(scene.demo_log(cell), cell, soc0=scene.GUESSED_SOC0), cell, None, plot)
