"""The demo's scene: a worn cell, cheap sensors, and an estimator that knows neither."""

from ..cell import Cell
from ..logs import Log
from .mismatch import mismatched
from .sensors import Sensors
from .simulate import simulate

CELL = "lg-hg2"
TRUE_SOC0, GUESSED_SOC0 = 0.9, 0.65
STORY = (
    f"An urban drive on a simulated {CELL} with 5 % less capacity and 20 % more resistance than the model.\n"
    "The sensors are noisy, the current reads 30 mA high, and the voltage drops out now and then.\n"
    f"The cell starts at SOC {TRUE_SOC0}; the estimator is told {GUESSED_SOC0}."
)


def demo_log(cell: Cell) -> Log:
    worn = mismatched(cell, capacity=0.95, resistance=1.2, tau=1.2, ocv_v=0.003)
    sensors = Sensors(current_noise_a=0.02, current_offset_a=0.03, voltage_noise_v=0.002, dropouts=0.02)
    return simulate(worn, "urban", soc0=TRUE_SOC0, sensors=sensors, seed=1)
