"""Report progress to a caller, or as a bar on standard error."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"

#: A function that is told the share of a task that is done, from 0 to 1.
Progress = Callable[[float], object]


def ignore_progress(share: float) -> None:
    """The `Progress` of a caller who does not ask."""


def between(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a step that takes a whole task from one share to another."""
    return lambda share: progress(start + share * (end - start))


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """A bar that is told the share done. It shows on a terminal only, and leaves no trace."""
    from tqdm import tqdm  # slow to import, and `--help` needs none

    with tqdm(total=1000, desc=printable(title), bar_format=_BAR, leave=False, disable=None) as bar:
        yield lambda share: bar.update(round(1000 * share) - bar.n)


def printable(text: str) -> str:
    """A file's name must not steer the terminal, or break a message into lines."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)
