"""Many replays, on all cores or on a Dask cluster."""

from .runner import run_tasks
from .tasks import Outcome, Task, make_tasks

__all__ = ["Outcome", "Task", "make_tasks", "run_tasks"]
