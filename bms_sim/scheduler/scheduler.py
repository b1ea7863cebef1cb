"""Runs the stages and the estimators in order, a block at a time."""

from ..arrays import Floats
from ..engine import ESTIMATORS, STAGES, Block, HostTarget, Loader, Target, signals_of
from ..engine.listing import KERNELS
from .parts import feedback_steps, parts_of
from .plan import Plan
from .schedules import BY_NAME, periods

BLOCK_VALUES = 1 << 16  # rows x cells; small enough for the processor's cache
MOST_ROWS = 1 << 13
ESTIMATES = ("soc", "soc_std", "model_v", "resistance_ohm")


class Scheduler:
    """Fill the measured signals of `block`, and of `probe_block` if any; call `run`; read the rest.

    The last three arguments are as for `parts_of`.
    """

    def __init__(
        self,
        plan: Plan,
        soc0: Floats,
        load: Loader = HostTarget,
        most_rows: int = MOST_ROWS,
        probes: int = 0,
        has_neighbours: bool = True,
        settings_for: int = 0,
    ) -> None:
        self.plan, self.steps_done, cells = plan, 0, len(soc0)
        parts = parts_of(plan, cells, probes, has_neighbours, settings_for)
        names = _signals(plan, [part.setup.kernel for part in parts.values()])
        rows = min(most_rows, MOST_ROWS, max(BLOCK_VALUES // cells, 512))
        self.block = Block(rows, cells, names)
        self.block["has_guess"][:] = soc0.min() >= 0
        shared = {name: self.block[name] for name in KERNELS["probes"].writes if probes}
        self.probe_block = Block(rows, probes, ["probe_c"], **shared) if probes else None
        # Unless it is asked for, a capacity that the estimator does not use must change nothing.
        self._last_block = self.block if plan.uses_capacity else self.block.only(*(names - {"capacity_ah"}))
        loaded = {role: load(*part) for role, part in parts.items()}
        self._schedule = BY_NAME[plan.schedule](plan, self.block, soc0, loaded)
        self._stages = {role: target for role, target in loaded.items() if role in STAGES}
        self._last = [self._stages[name] for name in plan.last_stages]
        self._period = feedback_steps(plan, cells) or 1 << 62

    @property
    def targets(self) -> dict[str, Target]:
        return self._schedule.targets | self._stages

    def sleep(self, slept_s: float) -> None:
        """Say that the pack rested for this long before row 0."""
        self._schedule.sleep(slept_s)
        self.block["slept_s"][0] = slept_s

    def run(self, first: int, end: int) -> None:
        block, stages = self.block, self._stages
        if wiring := stages.get("wiring"):
            wiring.run(block, first, end)
        stages["screen"].run(block, first, end)
        if self.probe_block:
            stages["probes"].run(self.probe_block, first, end)
        # Feedback comes at fixed steps, so that the size of the blocks cannot change the result.
        period = self._period
        for start, stop, step in periods(first, end, self.steps_done, period):
            self._schedule.run(start, stop, step)
            if health := stages.get("health"):
                health.run(block, start, stop)
            for stage in self._last:
                stage.run(self._last_block, start, stop)
            if (step + stop - start) % period == 0:
                self._schedule.feed_back(stop - 1)
        block["slept_s"][0] = 0
        self.steps_done += end - first


def _signals(plan: Plan, kernels: list[str]) -> set[str]:
    names = {*signals_of(*(name for name in kernels if name not in ESTIMATORS)), *ESTIMATES}
    names |= set(KERNELS[plan.estimator].reads + KERNELS[plan.estimator].writes * plan.estimator_learns)
    if not ESTIMATORS[plan.estimator].has_resistance:
        names.remove("resistance_ohm")
    return (names | {"has_guess"}) - {"probe_c"}
