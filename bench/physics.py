"""A cell simulated by PyBaMM's SPMe, which shares nothing with our model, on a cycler."""

import copy
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from bms_sim import Log
from bms_sim.arrays import Floats

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # read when it is imported
import pybamm

# PyBaMM's parameter sets, and whether each has what a lumped temperature needs.
DESIGNS = {"Chen2020": True, "Prada2013": False, "Mohtat2020": False, "Ecker2015": False}
MESH = {"x_n": 8, "x_s": 4, "x_p": 8}  # coarse across the cell, for speed
INPUTS = ("by_a", "by_v", "by_w", "wanted", "low_v", "high_v")


@dataclass(frozen=True)
class Age:
    lost_lithium: float = 0.0  # as a share of the nominal capacity
    lost_cathode: float = 0.0  # as a share of its active material
    added_v: float = 0.0  # what the added contact resistance drops at 1 C
    lost_anode: float = 0.0  # as a share of its active material


def _control(variables: dict[str, Any]) -> Any:
    """Holds the current, the voltage or the power, as the inputs choose, so one model serves all."""
    by_a, by_v, by_w, wanted = map(pybamm.InputParameter, INPUTS[:4])
    current_a, voltage_v = -variables["Current [A]"], variables["Voltage [V]"]
    return by_a * current_a + by_v * voltage_v + by_w * current_a * voltage_v - wanted


def _parameters(design: str, age: Age, ambient_c: float) -> Any:
    values = pybamm.ParameterValues(design)
    values.set_initial_state(1.0)
    nominal_ah = values["Nominal cell capacity [A.h]"]
    anode_ah = values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
    most = values["Maximum concentration in negative electrode [mol.m-3]"]
    values["Initial concentration in negative electrode [mol.m-3]"] -= (
        most * age.lost_lithium * nominal_ah / anode_ah
    )
    values["Positive electrode active material volume fraction"] *= 1 - age.lost_cathode
    values["Negative electrode active material volume fraction"] *= 1 - age.lost_anode
    values.set_initial_state(1.0)
    kelvin = 273.15 + ambient_c
    values.update(
        {
            "Contact resistance [Ohm]": age.added_v / nominal_ah,
            "Ambient temperature [K]": kelvin,
            "Initial temperature [K]": kelvin,
        }
    )
    return values


class Cycler:
    """Starts full and at rest. Positive current charges."""

    def __init__(self, design: str, age: Age, ambient_c: float = 25.0, step_s: float = 1.0) -> None:
        values = _parameters(design, age, ambient_c)
        self.one_c_a: float = values["Nominal cell capacity [A.h]"]
        self.low_v: float = values["Lower voltage cut-off [V]"]
        self.high_v: float = values["Upper voltage cut-off [V]"]
        thermal = "lumped" if DESIGNS[design] else "isothermal"
        options = {"contact resistance": "true", "thermal": thermal, "heat of mixing": "false"}
        model = pybamm.lithium_ion.SPMe(options | {"operating mode": _control})
        voltage_v = model.variables["Voltage [V]"]
        model.events = [
            pybamm.Event("low", voltage_v - pybamm.InputParameter("low_v")),
            pybamm.Event("high", pybamm.InputParameter("high_v") - voltage_v),
        ]
        simulation = pybamm.Simulation(model, parameter_values=values, var_pts=model.default_var_pts | MESH)
        simulation.build()
        self._model, self._solver = simulation.built_model, pybamm.IDAKLUSolver(rtol=1e-5, atol=1e-6)
        self._state: Any = None
        self._rows: list[Floats] = []
        self.step_s, self.time_s, self.charge_ah, self.current_a = step_s, 0.0, 0.0, 0.0

    def _solve(self, by: str, wanted: float, seconds: float) -> Any:
        """None if it cannot even begin within the voltage limits."""
        # Only a load can cross a limit, and only the one that it heads for.
        low_v = self.low_v if by != "by_v" and wanted < 0 else 0.0
        high_v = self.high_v if by != "by_v" and wanted > 0 else 9.0
        inputs = dict.fromkeys(INPUTS, 0.0) | {by: 1.0, "wanted": wanted, "low_v": low_v, "high_v": high_v}
        times_s = np.linspace(0, seconds, max(round(seconds / self.step_s), 1) + 1)
        try:
            return self._solver.step(
                copy.copy(self._state), self._model, seconds, inputs=inputs, t_interp=times_s, save=False
            )
        except pybamm.SolverError:
            return None

    def _hold(self, by: str, wanted: float, seconds: float) -> bool:
        if (solution := self._solve(by, wanted, seconds)) is None:
            return False
        names = ("Discharge capacity [A.h]", "Voltage [V]", "Volume-averaged cell temperature [C]")
        drawn_ah, voltage_v, temperature_c = (solution[name].entries for name in names)
        rows = np.column_stack([solution.t, -drawn_ah, voltage_v, temperature_c])
        self._rows.append(rows[1:] if self._rows else rows)
        self.time_s, self.charge_ah = rows[-1, :2]
        self.current_a = -solution["Current [A]"].entries[-1]
        is_whole: bool = solution.termination == "final time"
        self._state = solution.last_state
        self._state.termination = "final time"  # or the solver would refuse to go on after a limit
        return is_whole

    def load(self, rate_c: float, seconds: float) -> bool:
        """False if it ended at a voltage limit."""
        return self._hold("by_a", rate_c * self.one_c_a, seconds)

    def charge_fully(self, rate_c: float, end_c: float) -> None:
        self.load(rate_c, 2 * 3600 / rate_c)
        while self._hold("by_v", self.high_v, 60) and self.current_a > end_c * self.one_c_a:
            pass

    def most_power_w(self, sign: int) -> float:
        """The most that it could hold from now for 10 s, to 0.3 % of 10 C."""
        low_w, high_w = 0.0, 10 * self.one_c_a * self.high_v
        for _ in range(11):
            tried_w = (low_w + high_w) / 2
            solution = self._solve("by_w", sign * tried_w, 10)
            is_held = solution is not None and solution.termination == "final time"
            low_w, high_w = (tried_w, high_w) if is_held else (low_w, tried_w)
        return low_w

    def log(self, capacity_ah: float | None = None) -> Log:
        rows = np.vstack(self._rows)
        time_s, charge_ah, voltage_v, temperature_c = rows[np.diff(rows[:, 0], prepend=-1) > 1e-3].T
        current_a = 3600 * np.diff(charge_ah, prepend=0) / np.diff(time_s, prepend=-1)
        soc = None if capacity_ah is None else 1 + charge_ah / capacity_ah
        return Log(time_s, current_a, voltage_v, temperature_c, reference_soc=soc, sign_is_known=True)


def slow_capacity_ah(design: str, age: Age) -> float:
    cycler = Cycler(design, age, step_s=600)
    cycler.load(-0.05, 40 * 3600)
    return -cycler.charge_ah
