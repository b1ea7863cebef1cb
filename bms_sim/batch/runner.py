"""Runs the tasks that are not finished yet."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed

import msgspec

from ..errors import InputError
from ..files import whole_file
from .tasks import Outcome, Task
from .teams import make_teams, run_team


def run_tasks(
    tasks: list[Task], jobs: int | None, cluster: str | None, progress: Callable[[float], None]
) -> tuple[list[Outcome], int]:
    """Each task's outcome, and how many an earlier run had finished. Failed ones are tried again."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; it must be 1 or more.")
    outcomes = {task.name: outcome for task in tasks if (outcome := task.finished())}
    skipped, waiting = len(outcomes), [task for task in tasks if task.name not in outcomes]
    if waiting:
        progress(skipped / len(tasks))
        for task, outcome in _on_cluster(waiting, cluster) if cluster else _on_cores(waiting, jobs):
            outcomes[task.name] = outcome
            if outcome.error is None:
                with whole_file(task.path(".json")) as draft:
                    draft.write_bytes(msgspec.json.encode(outcome))
            progress(len(outcomes) / len(tasks))
    return [outcomes[task.name] for task in tasks], skipped


def _on_cores(tasks: list[Task], jobs: int | None) -> Iterator[tuple[Task, Outcome]]:
    workers = min(jobs or os.cpu_count() or 1, len(tasks))
    teams = make_teams(tasks, workers)
    if workers == 1:
        for team in teams:
            yield from zip(team, run_team(team), strict=True)
        return
    # polars' threads do not survive a fork.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(run_team, team): team for team in teams}
        for future in as_completed(futures):
            try:
                yield from zip(futures[future], future.result(), strict=True)
            except BrokenExecutor:
                yield from _failed(futures[future], "a worker process died. Run the batch again.")
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(tasks: list[Task], address: str) -> Iterator[tuple[Task, Outcome]]:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--cluster needs Dask. Install it with: pip install "dask[distributed]"') from error
    try:
        client = distributed.Client(address, timeout=5)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler with workers at {address}: {error}") from error
    with client:
        teams = make_teams(tasks, sum(client.nthreads().values()) or 1)
        futures = {client.submit(run_team, team, pure=False): team for team in teams}
        for future in distributed.as_completed(futures):
            try:
                yield from zip(futures[future], future.result(), strict=True)
            except Exception as error:
                yield from _failed(futures[future], f"the cluster could not run it: {error!r}")


def _failed(team: list[Task], why: str) -> Iterator[tuple[Task, Outcome]]:
    return ((task, Outcome(version=1, error=why)) for task in team)
