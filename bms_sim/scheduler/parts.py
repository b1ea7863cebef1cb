"""What a plan comes to for a string of a given size. The scheduler and the C system both run this."""

from typing import NamedTuple

from ..engine import ESTIMATORS, Setup
from .plan import COMPENSATOR, COUNTER, EXTREMES, SEQUENTIAL, Plan

FEEDBACK_S = 200.0
SETTLING_ROUNDS = 6  # each halves the error of a wrong start
# In the order of enum bms_role.
ROLES = (
    *("wiring", "screen", "probes", "filters", "compensator", "schedule", "health"),
    *("pack", "mismatch", "audit", "protect", "limits", "balance"),
)


class Part(NamedTuple):
    setup: Setup
    cells: int  # or filters, or probes: what it keeps a state for


def feedback_steps(plan: Plan, cells: int) -> int:
    """How often the filters are told what the stages have found; 0 for never."""
    if plan.estimator_learns:
        is_fed = cells > 1
    else:  # two owners of the capacity would fight
        is_fed = plan.track_capacity and not (plan.schedule == EXTREMES and ESTIMATORS[plan.estimator].learns)
    return max(round(FEEDBACK_S / plan.step_s), 1) * is_fed


def parts_of(
    plan: Plan, cells: int, probes: int, has_neighbours: bool = True, settings_for: int = 0
) -> dict[str, Part]:
    """By role, in order. `has_neighbours` says that the cells are in the order in which they are wired.

    `settings_for` gives the settings of a string of that many cells, for a test on fewer.
    """
    defaults: dict[str, dict[str, float]] = {}
    parts = {"filters": Part(plan.setup(plan.estimator), cells)}
    if plan.schedule == SEQUENTIAL:
        settling = {"settle_s": min(SETTLING_ROUNDS * (settings_for or cells) * plan.visit_s, 1e7)}
        defaults = {"health": settling, "audit": settling}
        # A visit is too short to wait for a steeper stretch of the curve.
        hurried = {"plateau_v": 0.1} if "plateau_v" in ESTIMATORS[plan.estimator].settings else {}
        # A compensator that has the model measures all the charge, so none is held back as unavailable.
        counter = {"available_share": 1}
        if plan.as_published:  # where smo gives the SOC of its OCV, and nothing else
            counter, hurried = {}, {"blend_s": 0} if plan.estimator == COMPENSATOR else {}
        parts = {
            "filters": Part(plan.setup(COUNTER, **counter), cells),
            "compensator": Part(plan.setup(plan.estimator, **hurried), 1),
            "schedule": Part(plan.setup("compensate"), cells),
        }
    elif plan.schedule == EXTREMES:
        defaults = {"pack": {"three_cases": 1}}
        parts = {
            "filters": Part(plan.setup(plan.estimator), 2),
            "schedule": Part(plan.setup("extremes"), cells),
        }
    counts = {"probes": probes, "wiring": cells * (cells > 2 and has_neighbours)}
    for name in set(ROLES) & set(plan.kernels):
        if count := counts.get(name, cells):
            parts[name] = Part(plan.setup(name, **defaults.get(name, {})), count)
    return {role: parts[role] for role in ROLES if role in parts}
