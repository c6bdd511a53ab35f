"""Record each job that is submitted or started, and tell from the records what became of it."""

import getpass
import json
import os
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from kamtorch.datasets.digests import digest
from kamtorch.errors import KamtorchError
from kamtorch.sweep import slurm
from kamtorch.sweep.files import read_json, write_json
from kamtorch.sweep.jobs import Job
from kamtorch.sweep.results import locked
from kamtorch.sweep.tables import Line, job_lines

#: Holds the command line as JSON. The jobs that a sweep launches inherit it.
COMMAND = "KAMTORCH_COMMAND"
_RECORDS = Path(".hydra", "jobs")

Record = dict[str, Any]


class Status(NamedTuple):
    """What became of one method under one set of settings, over all of its shards."""

    title: str
    state: str  # done, running, queued, failed or stopped
    mixtures: str
    notes: list[str]
    resume: str  # the command that started it


def record(job: Job, step: str, **facts: Any) -> None:
    """Note that a `job` was `submitted` or `started`, with such facts as its `log` or `error`."""
    title = " ".join([job.method, *(f"{key}={x}" for key, x in sorted(job.overrides.items()))])
    name = f"{digest([title, job.config['shard'], job.config['shards']])}-{step}.json"
    content = {"title": title, "step": step, "time": datetime.now(UTC).isoformat()}
    content |= {"command": json.loads(os.environ.get(COMMAND, '""')), **facts}
    if facts.get("slurm_id"):
        content["user"] = getpass.getuser()
    write_json(job.output / _RECORDS / name, content)


def records(output: Path) -> list[Record]:
    """Those below an `output` folder, oldest first, each with the `output` that it lies in."""
    found = [
        read_json(path, title=str, step=str, time=str, command=str) | {"output": path.parents[2]}
        for path in output.rglob(f"{_RECORDS.as_posix()}/*.json")
    ]
    return sorted(found, key=lambda each: each["time"])


def statuses(output: Path) -> list[Status]:
    """A status for each job below an `output` folder."""
    lines = {line.job["id"]: line for line in job_lines(output, ())}
    by_job = defaultdict(list)
    for each in records(output):
        by_job[each["title"], each["output"]].append(each)
    if not by_job and not lines:
        cause = "holds no jobs of `kamtorch sweep`" if output.is_dir() else "no such folder"
        raise KamtorchError(f"{output}: {cause}")
    queue = cache(slurm.queue)
    found = []
    for (title, _), own in sorted(by_job.items()):
        started = [each for each in own if each["step"] == "started"]
        line = next((lines.get(x["id"]) for x in reversed(started) if "id" in x), None)
        answers = [(queue(x["user"]), x["slurm_id"]) for x in own if x.get("slurm_id")]
        states = {"UNKNOWN" if known is None else known.get(name) for known, name in answers}
        found.append(_status(title, own, line, states))
    # An earlier release kept no records.
    return found or [_status(name, [], line, set()) for name, line in lines.items()]


def _status(
    title: str, own: Sequence[Record], line: Line | None, queued: set[str | None]
) -> Status:
    started = [each for each in own if each["step"] == "started"]
    notes = list(dict.fromkeys(each["warning"] for each in started if each.get("warning")))
    errors = [each for each in started if each.get("error")]
    if "RUNNING" in queued or any(
        _is_held(x["output"] / x["folder"]) for x in started if "folder" in x
    ):
        state = "running"
    elif queued - {None, "UNKNOWN", "COMPLETING"}:
        state = "queued"
    elif line and len(line.rows) == line.expected:
        state = "done"
    else:
        state = "failed" if errors else "stopped"
        notes += [each["error"] for each in errors[-1:]]
        notes += [f"log: {each['log']}" for each in (errors or own) if each.get("log")][-1:]
        notes += ["squeue did not answer, so it may still be queued"] * ("UNKNOWN" in queued)
    mixtures = f"{len(line.rows)} of {line.expected}" if line else "0"
    return Status(title, state, mixtures, notes, own[-1]["command"] if own else "")


def _is_held(folder: Path) -> bool:
    if not (folder / ".lock").exists():
        return False
    with locked(folder, wait=False) as is_free:
        return not is_free
