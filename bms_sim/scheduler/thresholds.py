"""Finds settings that contradict each other."""

from .plan import Plan

# In each stage, the first of a pair must not be above the second.
ORDERED = {
    "protect": [
        ("over_release_v", "over_v"),
        ("under_v", "under_release_v"),
        ("under_release_v", "over_release_v"),
        ("charge_release_a", "charge_a"),
        ("discharge_release_a", "discharge_a"),
        ("hot_release_c", "hot_c"),
        ("cold_c", "cold_release_c"),
        ("charge_cold_c", "charge_cold_release_c"),
        ("cold_release_c", "hot_release_c"),
        ("charge_cold_release_c", "hot_release_c"),
    ],
    "limits": [("voltage_min_v", "voltage_max_v"), ("soc_min", "soc_max")],
    "balance": [("stop_gap", "start_gap")],
}
# A load that keeps to these limits would trip protection.
WITHIN_PROTECTION = [
    ("limits.charge_a", "protect.charge_a"),
    ("limits.discharge_a", "protect.discharge_a"),
    ("limits.voltage_max_v", "protect.over_v"),
    ("protect.under_v", "limits.voltage_min_v"),
]


def contradictions(plan: Plan) -> list[str]:
    return _out_of_order(plan, [(f"{k}.{low}", f"{k}.{high}") for k in ORDERED for low, high in ORDERED[k]])


def limits_beyond_protection(plan: Plan) -> list[str]:
    return _out_of_order(plan, WITHIN_PROTECTION)


def _out_of_order(plan: Plan, pairs: list[tuple[str, str]]) -> list[str]:
    values = {f"{k}.{name}": x for k in plan.kernels for name, x in plan.setup(k).settings.items()}
    return [
        f"{low} ({values[low]:g}) is above {high} ({values[high]:g})"
        for low, high in pairs
        if low in values and values[low] > values[high]
    ]
