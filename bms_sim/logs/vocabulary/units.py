"""Units as people write them, and their conversion to ours."""

import re
import unicodedata
from typing import NamedTuple

from ...arrays import Floats


class Unit(NamedTuple):
    name: str
    measures: str
    times: float = 1.0
    over: float = 1.0  # dividing by 1000 rounds correctly; multiplying by 0.001 does not
    zero: float = 0.0

    def scaled(self, factor: float) -> "Unit":
        """For a logger that counts in steps of this many."""
        times, over = (
            (self.times * factor, self.over)
            if factor >= 1
            else (self.times, self.over * round(1 / factor, 9))
        )
        return Unit(f"{factor:g} {self.name}", self.measures, times, over, self.zero / factor)

    def express(self, values: Floats) -> Floats:
        """The inverse of `convert`."""
        return values * self.over / self.times + self.zero

    def convert(self, values: Floats) -> Floats:
        if (self.times, self.over, self.zero) == (1, 1, 0):
            return values
        return (values - self.zero) * self.times / self.over


SPELLINGS = {
    Unit("s", "time"): "s sec secs second seconds sek 秒",
    Unit("ms", "time", over=1e3): "ms msec millis millisecond milliseconds",
    Unit("us", "time", over=1e6): "us usec micros microsecond microseconds",
    Unit("ns", "time", over=1e9): "ns nanosecond nanoseconds",
    Unit("min", "time", 60): "min mins mn minute minutes",
    Unit("h", "time", 3600): "h hr hrs hour hours std",
    Unit("d", "time", 86400): "d day days",
    Unit("dmy", "time"): "dmy",
    Unit("mdy", "time"): "mdy",
    Unit("ymd", "time"): "ymd",
    Unit("A", "current"): "a amp amps ampere amperes adc",
    Unit("mA", "current", over=1e3): "ma mamp mamps milliamp milliamps milliampere",
    Unit("cA", "current", over=100): "ca centiamp centiamps",
    Unit("uA", "current", over=1e6): "ua microamp microamps microampere",
    Unit("nA", "current", over=1e9): "na",
    Unit("kA", "current", 1e3): "ka",
    Unit("V", "voltage"): "v volt volts vdc",
    Unit("mV", "voltage", over=1e3): "mv mvolt mvolts millivolt millivolts",
    Unit("uV", "voltage", over=1e6): "uv microvolt",
    Unit("degC", "temperature"): "c degc celsius degreec degreesc degreecelsius oc gradc cel",
    Unit("cdegC", "temperature", over=100): "cdegc",
    Unit("K", "temperature", zero=273.15): "k kelvin degk",
    Unit("degF", "temperature", 5, 9, 32): "f degf fahrenheit",
    Unit("Ah", "charge"): "ah ahr amphr amphour amphours amperehour",
    Unit("mAh", "charge", over=1e3): "mah mahr mamphr mamphrs",
    Unit("uAh", "charge", over=1e6): "uah",
    Unit("As", "charge", over=3600): "as coulomb",
    Unit("1", "share"): "1",
    Unit("%", "share", over=100): "% percent",
}
UNITS = {spelling: unit for unit, spellings in SPELLINGS.items() for spelling in spellings.split()}


def find_unit(text: str) -> Unit | None:
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u")
    # What is left out includes the degree sign, which comes in many manglings.
    unit = None if "/" in text else UNITS.get(re.sub(r"[^a-z0-9%秒]", "", text))
    # A mangled micro sign must not pass for amperes. One that only gained an "â" is still there.
    has_lost_prefix = re.match(r"[\s(\[]*(\?|[^\x00-\x7f秒])+[a-z]", text.replace("âu", "u"))
    return None if unit and has_lost_prefix and unit.measures != "temperature" else unit


def find_scaled_unit(text: str, only_steps: bool = False) -> Unit | None:
    """Also "10mA" and "0.1 V". A label's "100 A" may be a range, which `only_steps` leaves out."""
    if not (parts := re.fullmatch(r"\s*[x*]?(\d*[.,]?\d+(?:e-?\d\d?)?)\s*\*?([^\d.,]+)", text)):
        return find_unit(text)
    factor, unit = float(parts[1].replace(",", ".")), find_unit(parts[2])
    if not unit or not 1e-12 < factor < 1e12:
        return None
    is_step = factor in (0.1, 0.01, 0.001, 0.0001) or (factor in (10, 100) and unit.over > 1)
    return unit.scaled(factor) if is_step or not only_steps else None


def base_unit(measures: str) -> Unit:
    return (
        UNITS["%"] if measures == "share" else next(unit for unit in SPELLINGS if unit.measures == measures)
    )


def unit_names(measures: str) -> str:
    return ", ".join(unit.name for unit in SPELLINGS if unit.measures == measures)
