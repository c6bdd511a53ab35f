"""Read the values of options."""

from argparse import ArgumentTypeError

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.times import parse_number, parse_region
from kamtorch.regions import KINDS, Region, checked_tool


def region(text: str) -> Region:
    try:
        return parse_region(text)
    except KamtorchError as error:
        raise ArgumentTypeError(str(error)) from None


def tool(text: str) -> str:
    if text == "keep":
        raise ArgumentTypeError("keep protects one box inside another repair; name it in a list")
    try:
        return checked_tool(text)
    except KamtorchError as error:
        raise ArgumentTypeError(str(error)) from None


def share(text: str) -> float:
    share = parse_number(text)
    if share is None or not 0 <= share <= 1:
        raise ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return share


def count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 4096:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 to 4096")
    return int(text)


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65_535:
        raise ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def kinds(text: str) -> list[str]:
    kinds = [word.strip().lower() for word in text.split(",")]
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        raise ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(KINDS)}")
    return kinds


def source(text: str) -> tuple[str, str]:
    name, _, file = text.partition("=")
    if not name or not file:
        raise ArgumentTypeError(f"{text!r} is not NAME=FILE, such as piano=piano.npz")
    return name, file
