"""The earlier name of bms_sim.scheduler."""

from .scheduler import *  # noqa: F403
