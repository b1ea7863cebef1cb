"""A scenario, as its TOML file has it. docs/check.md describes each key."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

LONGEST_S = 1e7
Seconds = Annotated[float, Meta(ge=0, le=LONGEST_S)]
Place = Annotated[int, Meta(ge=1)] | Literal["each", "all", "last"]


class Keys(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Load(Keys, frozen=True, kw_only=True):
    """A steady current, or a city drive with this peak."""

    current_a: float | None = None
    drive_a: Annotated[float, Meta(gt=0)] | None = None
    for_s: Annotated[float, Meta(gt=0, le=LONGEST_S)] = LONGEST_S


class Timed(Keys, frozen=True, kw_only=True, tag_field="kind"):
    at_s: Seconds = 0.0
    until_s: Seconds = math.inf
    in_turn: bool = False  # those that have it get a run each


class Voltage(Timed, frozen=True, kw_only=True, tag="voltage"):
    to_v: float
    cell: Place = 1
    ramp_s: Seconds = 0.0


class Temperature(Timed, frozen=True, kw_only=True, tag="temperature"):
    to_c: float
    probe: Place = "all"
    ramp_s: Seconds = 0.0


class Offset(Timed, frozen=True, kw_only=True, tag="current-offset"):
    offset_a: float


class Lost(Timed, frozen=True, kw_only=True, tag="lost"):
    sensor: Literal["current", "voltage", "temperature"]
    cell: Place | None = None
    probe: Place | None = None


class Forced(Timed, frozen=True, kw_only=True, tag="forced-current"):
    current_a: float


class PowerCut(Timed, frozen=True, kw_only=True, tag="power-cut"):
    pass


class SocJump(Timed, frozen=True, kw_only=True, tag="soc-jump"):
    by: Annotated[float, Meta(ge=-1, le=1)]
    cell: Place = "all"


Fault = Voltage | Temperature | Offset | Lost | Forced | PowerCut | SocJump
Way = Literal["charging", "discharging", "both", "load"]


class Expect(Keys, frozen=True, kw_only=True):
    """One of the first four, which must hold from `within_s` after `from_s`, until `until_s`."""

    stops: Way | None = None
    allows: Way | None = None
    soc_within_points: Annotated[float, Meta(gt=0, le=100)] | None = None
    bleeds: Literal["highest"] | None = None
    from_s: Seconds = 0.0
    within_s: Seconds = 0.0
    until_s: Seconds = math.inf
    once: bool = False  # a stop need not last
    or_ocv_within_v: Annotated[float, Meta(ge=0, le=1)] = 0.0


class Scenario(Keys, frozen=True, kw_only=True):
    name: str
    version: Literal[1] = 1
    duration_s: Annotated[float, Meta(gt=0, le=LONGEST_S)]
    step_s: Annotated[float, Meta(ge=0.01, le=3600)] = 1.0
    soc0: Annotated[float, Meta(ge=0, le=1)] = 0.6
    temperature_c: Annotated[float, Meta(ge=-70, le=120)] = 25.0
    loads: list[Load] = field(name="load", default_factory=list)
    faults: list[Fault] = field(name="fault", default_factory=list)
    expectations: Annotated[list[Expect], Meta(min_length=1)] = field(name="expect")
