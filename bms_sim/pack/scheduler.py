"""Runs the stages and the estimators in order, a block at a time."""

from ..arrays import Floats
from ..engine import ESTIMATORS, Block, HostTarget, Loader, Target, signals_of
from .plan import Plan
from .schedules import BY_NAME, periods

BLOCK_VALUES = 1 << 16  # rows x cells; small enough for the processor's cache
MOST_ROWS = 1 << 13
FEEDBACK_S = 200.0
SETTLING_ROUNDS = 6  # each halves the error of a wrong start


def feedback_steps(step_s: float) -> int:
    return max(round(FEEDBACK_S / step_s), 1)


class Scheduler:
    """Fill the measured signals of `block`, call `run`, and read the rest."""

    def __init__(
        self, plan: Plan, soc0: Floats, load: Loader = HostTarget, most_rows: int = MOST_ROWS
    ) -> None:
        self.plan, self.steps_done, cells = plan, 0, len(soc0)
        names = set(signals_of(*plan.kernels))
        if not ESTIMATORS[plan.estimator].has_resistance:
            names.remove("resistance_ohm")
        rows = min(most_rows, MOST_ROWS, max(BLOCK_VALUES // cells, 512))
        self.block = Block(rows, cells, names)
        # Unless it is asked for, a tracked capacity must change nothing.
        self._last_block = self.block if plan.track_capacity else self.block.only(*(names - {"capacity_ah"}))
        self._schedule = BY_NAME[plan.schedule](plan, self.block, soc0, load)
        defaults: dict[str, dict[str, float]] = {}
        if plan.schedule == "sequential":
            settle_s = min(SETTLING_ROUNDS * cells * plan.visit_s, 1e7)
            defaults = {"health": {"settle_s": settle_s}, "audit": {"settle_s": settle_s}}
        elif plan.schedule == "extremes":
            defaults = {"pack": {"three_cases": 1}}
        self._stages = {
            name: load(plan.setup(name, **defaults.get(name, {})), cells)
            for name in ("screen", "health", *plan.last_stages)
            if name in plan.kernels
        }
        self._last = [self._stages[name] for name in plan.last_stages]
        self._feedback_steps = feedback_steps(plan.step_s)

    @property
    def targets(self) -> dict[str, Target]:
        return self._schedule.targets | self._stages

    def sleep(self, slept_s: float) -> None:
        """Say that the pack rested for this long before row 0."""
        self._schedule.sleep(slept_s)
        self.block["slept_s"][0] = slept_s

    def run(self, first: int, end: int) -> None:
        block, health = self.block, self._stages.get("health")
        self._stages["screen"].run(block, first, end)
        # Feedback comes at fixed steps, so that the size of the blocks cannot change the result.
        period = self._feedback_steps if self.plan.track_capacity else 1 << 62
        for start, stop, step in periods(first, end, self.steps_done, period):
            self._schedule.run(start, stop, step)
            if health:
                health.run(block, start, stop)
                if (step + stop - start) % period == 0:
                    self._schedule.take_health(stop - 1)
        for stage in self._last:
            stage.run(self._last_block, first, end)
        block["slept_s"][0] = 0
        self.steps_done += end - first
