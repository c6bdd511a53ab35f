"""Praat's TextGrid files, in their long and their short text form."""

import re
from collections.abc import Iterator

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.cells import Line
from kamtorch.io.lists.names import with_named_band
from kamtorch.io.lists.times import parse_number
from kamtorch.regions import Region

# Both forms hold the same strings and numbers in the same order. The long form adds keys and
# indices, and either may have comments after `!`.
_TOKEN = re.compile(r'("(?:[^"]|"")*")|\[\d*\]|!.*|([-+.\d][^\s"]*)|[^\s"=\[]+')
_DAMAGED = "this TextGrid is damaged or cut short; save it again from Praat as a text file"


def recognises(lines: list[Line]) -> bool:
    """Whether the lines are a file of Praat's."""
    return any('"ootextfile' in line.text.lower() for line in lines)


def read(lines: list[Line]) -> list[Region]:
    """The named intervals, or the points, of the one tier that has any."""
    matches = _TOKEN.finditer("\n".join(line.text for line in lines))
    tokens = (token for match in matches if (token := match[1] or match[2]))
    next((token for token in tokens if "ootextfile" in token.lower()), None)
    if _text(tokens).lower() != "textgrid":
        raise KamtorchError("this file of Praat's is not a TextGrid")
    *_, count = (_number(tokens) for _ in range(3))
    tiers = [tier for tier in (_tier(tokens) for _ in range(int(count))) if tier[1]]
    if next(tokens, None):
        raise KamtorchError(_DAMAGED)
    if len(tiers) > 1:
        raise KamtorchError(
            f"the TextGrid's tiers {tiers[0][0]!r} and {tiers[1][0]!r} both hold labels; "
            "extract the one that marks the noises"
        )
    return tiers[0][1] if tiers else []


def _tier(tokens: Iterator[str]) -> tuple[str, list[Region]]:
    has_intervals, name = _text(tokens).lower() == "intervaltier", _text(tokens)
    *_, count = (_number(tokens) for _ in range(3))
    regions = []
    for _ in range(int(count)):
        start = _number(tokens)
        end = _number(tokens) if has_intervals else start
        # Intervals cover the whole recording, so those without a name are the music between.
        if (label := _text(tokens)) or not has_intervals:
            regions.append(with_named_band(Region(start, end, label=label)))
    return name, regions


def _text(tokens: Iterator[str]) -> str:
    token = next(tokens, "")
    if not token.startswith('"'):
        raise KamtorchError(_DAMAGED)
    return " ".join(token[1:-1].replace('""', '"').split())


def _number(tokens: Iterator[str]) -> float:
    number = parse_number(next(tokens, "")[:40])
    if number is None:
        raise KamtorchError(_DAMAGED)
    return number
