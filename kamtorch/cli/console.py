"""Messages and progress go to standard error; results go to standard output."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from kamtorch.errors import KamtorchError
from kamtorch.progress import printable
from kamtorch.progress import progress_bar as progress_bar

DONE, FAILED, WRONG_CALL = 0, 1, 2  # the exit statuses
JSON_VERSION = 1  # of the format that --json prints


class UsageError(KamtorchError):
    """The call itself is wrong, whatever the files hold."""


@contextmanager
def as_usage_error() -> Iterator[None]:
    """Raise any `KamtorchError` within the block as a `UsageError`, for exit status 2."""
    try:
        yield
    except KamtorchError as error:
        raise UsageError(str(error)) from None


def say(message: str) -> None:
    """Tell the user one line. If the terminal has failed, the work goes on without messages."""
    if sys.stderr is not None:  # or `print` would put it among the results
        try:
            print(printable(message), file=sys.stderr, flush=True)
        except OSError:
            discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Send a stream that has failed to nowhere. Python would fail again when it flushes at exit."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def complain(message: str) -> None:
    """Tell the user what went wrong."""
    say(f"kamtorch: error: {message}")


def counted(count: int, noun: str) -> str:
    """`1 region`, `2 regions`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_json(files: list[dict[str, Any]]) -> None:
    """Print the result of a command for a script."""
    print(json.dumps({"version": JSON_VERSION, "files": files}, indent=2))
