from pathlib import Path

from ..cell import load_cell
from ..files import check_outputs
from ..plant import demo as scene
from ..report.digest import digest_into
from ..scheduler import Ends, Plan, Stream
from . import options
from .present import present


def demo(plot: options.Plot = Path("demo.png")) -> None:
    """Estimate SOC on a simulated cell and a simulated pack. Needs no file."""
    check_outputs([], [], plot)
    plan = Plan(load_cell(scene.CELL))
    print(scene.STORY, end="\n\n")
    results = Stream(plan, Ends(scene.GUESSED_SOC0)).run([scene.demo_log(plan.cell)])
    present(digest_into(None, plan, results), plot=plot)
    print("", scene.PACK_STORY, "", sep="\n")
    results = Stream(plan, Ends()).run([scene.demo_pack_log(plan.cell)])
    present(digest_into(None, plan, results), plot=plot and plot.with_stem(f"{plot.stem}-pack"))
