from ..report.digest import digest_into
from ..scheduler import Stream
from .console import progress_bar
from .job import Job
from .present import present, written
from .shared import takes_group


@takes_group
def replay(job: Job) -> None:
    """Estimate SOC through the log of a cell or a series pack."""
    stream = Stream(job.plan, job.ends)
    with progress_bar(quiet=True) as progress:
        digest = digest_into(job.out, job.plan, job.results(stream, progress))
    digest.busy_s = stream.busy_s
    more = written(State=job.save_state)
    if job.series and job.series > 1 and digest.last.log.cells == 1:
        more["Series"] = f"the mean cell of {job.series}; power and energy are the whole pack's"
    present(digest, job.out, job.plot, job.report, more=more)
