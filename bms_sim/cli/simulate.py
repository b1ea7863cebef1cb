from pathlib import Path
from typing import Annotated

from typer import Option

from .. import plant
from ..cell import load_cell
from ..files import check_outputs
from ..logs import log_columns, read_log, write_csv
from . import options
from .console import show_pairs

PROFILE_HELP = f"One of {', '.join(plant.PROFILES)}, or a log whose current to apply."
RATE_HELP = "Current in C; the peak, for pulses and drives. Default: " + ", ".join(
    f"{name} {profile.c_rate:g}" for name, profile in plant.PROFILES.items()
)


def simulate(
    cell: options.CellName,
    profile: Annotated[str, Option(metavar="NAME|LOG", help=PROFILE_HELP)],
    out: Annotated[Path, Option(metavar="FILE", help="The log to write (CSV).")],
    soc0: Annotated[
        float | None, Option(metavar="0..1", help="The true start. Default: full, or empty for a charge.")
    ] = None,
    c_rate: Annotated[float | None, Option(metavar="C", help=RATE_HELP)] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", help="Stop by then at the latest.")] = None,
    step: options.Step = 1.0,
    temperature: Annotated[float | None, Option(metavar="DEGC", help="Default: the log's, or 25.")] = None,
    current_noise: Annotated[float, Option(metavar="A", help="Standard deviation.")] = 0.0,
    current_offset: Annotated[float, Option(metavar="A", help="Added to the reading.")] = 0.0,
    voltage_noise: Annotated[float, Option(metavar="V", help="Standard deviation.")] = 0.0,
    voltage_offset: Annotated[float, Option(metavar="V", help="Added to the reading.")] = 0.0,
    dropouts: Annotated[
        float, Option(metavar="0..1", help="Share of the time that the voltage reads 0 V.")
    ] = 0.0,
    seed: Annotated[int, Option(help="For the urban drive and the sensors.")] = 0,
    positive_current: options.PositiveCurrent = None,
) -> None:
    """Write the log of a simulated cell, with its true SOC as the reference."""
    is_log = profile not in plant.PROFILES and Path(profile).exists()
    check_outputs([out], [cell, *[profile] * is_log])
    log = plant.simulate(
        load_cell(cell),
        read_log(profile, positive_current=positive_current) if is_log else profile,
        soc0=soc0,
        c_rate=c_rate,
        duration_s=duration,
        step_s=step,
        temperature_c=temperature,
        sensors=plant.Sensors(current_noise, current_offset, voltage_noise, voltage_offset, dropouts),
        seed=seed,
    )
    write_csv(out, log_columns(log))
    show_pairs({"Log": f"{out}: {len(log)} rows, {(log.time_s[-1] - log.time_s[0]) / 3600:.2f} h"})
