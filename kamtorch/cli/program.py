"""Run a command, and turn whatever stops it into a line of text and an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from kamtorch.cli.arguments import SELF_PARSING, build_parser
from kamtorch.cli.console import FAILED, WRONG_CALL, UsageError, complain, discard
from kamtorch.cli.memory import configure_memory
from kamtorch.errors import KamtorchError

_SIGNALLED = 128  # plus the signal's number, as shells report it


def main(argv: Sequence[str] | None = None) -> int:
    """Run `kamtorch` with the arguments `argv`. Returns 0, 1 if a file failed, or 2 if misused."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # run as the command, not called from another program
        configure_memory()
        _open_closed_streams()
    try:
        with _stopping_cleanly():
            status = _dispatch(arguments)
            sys.stdout.flush()
            return status
    except KamtorchError as error:
        complain(str(error))
        return WRONG_CALL if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt as stop:
        complain("interrupted; no unfinished file was kept")
        return _SIGNALLED + (stop.args[0] if stop.args else signal.SIGINT)
    except OSError as error:
        try:
            sys.stdout.flush()
        except OSError:
            discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # the reader has left, as `head` does
            complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return FAILED


def _open_closed_streams() -> None:
    """Else an output file could get a closed stream's number, and a library's warnings with it."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115


def _dispatch(arguments: list[str]) -> int:
    if arguments and arguments[0] in SELF_PARSING:
        return import_module(f"kamtorch.cli.commands.{arguments[0]}").main(arguments[1:])
    parser, commands = build_parser()
    try:
        if arguments and arguments[0] in commands:
            # Unlike the plain parser, this one takes file names on both sides of an option.
            command = commands[arguments[0]]
            parse = command.parse_args if "--" in arguments else command.parse_intermixed_args
            options = parse(arguments[1:])
        else:
            parser.parse_args(arguments)
            parser.print_help(sys.stderr)
            return WRONG_CALL
    except SystemExit as stop:
        return int(stop.code or 0)
    return import_module(f"kamtorch.cli.commands.{arguments[0]}").run(options)


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat a request to terminate like Ctrl-C, so that scratch files are removed."""

    def interrupt(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # A signal that is ignored, as under nohup, stays so.
    taken = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
