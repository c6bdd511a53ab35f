"""`kamtorch status`: say which jobs of a sweep are done, running or failed."""

from argparse import ArgumentParser
from pathlib import Path

from kamtorch.cli.console import DONE, FAILED
from kamtorch.progress import printable


def main(argv: list[str]) -> int:
    """Print a line for each job. The status is 1 if any has failed or stopped."""
    parser = ArgumentParser(
        prog="kamtorch status",
        description="Say which jobs of a sweep are done, running, queued, failed or stopped, "
        "and how to resume them. The exit status is 1 if any has failed or stopped.",
        epilog="example: kamtorch status out",
        allow_abbrev=False,
    )
    parser.add_argument("results", type=Path, metavar="OUT", help="the output folder of a sweep")
    try:
        options = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    from kamtorch.sweep.status import statuses

    jobs = statuses(options.results.expanduser())
    width = max(len(job.mixtures) for job in jobs)
    for job in jobs:
        print(printable(f"{job.state:8} {job.mixtures:>{width}}  {job.title}"))
        for note in job.notes:
            print(printable(f"    {note}"))
    unfinished = [job for job in jobs if job.state in ("failed", "stopped")]
    for command in dict.fromkeys(job.resume for job in unfinished):
        print(printable(f"to resume: {command or 'run the same command again'}"))
    return FAILED if unfinished else DONE
