"""Messages and progress go to standard error; results go to standard output."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kamtorch.errors import KamtorchError

DONE, FAILED, WRONG_CALL = 0, 1, 2
JSON_VERSION = 1
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class UsageError(KamtorchError):
    """The call itself is wrong, whatever the files hold."""


@contextmanager
def blaming_the_call() -> Iterator[None]:
    """Count bad input within the block as a wrong call."""
    try:
        yield
    except KamtorchError as error:
        raise UsageError(str(error)) from None


def say(message: str) -> None:
    """Tell the user one line."""
    print(_printable(message), file=sys.stderr)


def complain(message: str) -> None:
    """Tell the user what went wrong."""
    say(f"kamtorch: error: {message}")


def counted(count: int, noun: str) -> str:
    """`1 region`, `2 regions`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_json(files: list[dict[str, Any]]) -> None:
    """Print the result of a command for a script."""
    print(json.dumps({"version": JSON_VERSION, "files": files}, indent=2))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], object]]:
    """A bar that is told the share done. It shows on a terminal only, and leaves no trace."""
    from tqdm import tqdm  # slow to import, and `--help` needs none

    with tqdm(
        total=1000, desc=_printable(title), bar_format=_BAR, leave=False, disable=None
    ) as bar:
        yield lambda share: bar.update(round(1000 * share) - bar.n)


def _printable(text: str) -> str:
    """A file's name must not steer the terminal, or break a message into lines."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)
