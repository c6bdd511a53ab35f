"""Which channels of a recording are repaired, and which of them belong together."""

import re
from collections.abc import Sequence
from numbers import Integral

from kamtorch.errors import KamtorchError
from kamtorch.pipeline.take import Take
from kamtorch.pipeline.tracks import technical_tracks
from kamtorch.recordings import Microphone, Recording

#: Channels from 0, each alone or in a pair; or the command's text, from 1, such as "1+2,5-8".
ChannelsLike = str | Sequence[int | Sequence[int]]


def microphones_of(
    recording: Recording, channels: ChannelsLike | None, by_microphone: bool
) -> tuple[list[Microphone], dict[int, str]]:
    """The microphones to repair, and the channels that were found to hold timecode or a click.

    A file's two channels are a pair; in a wider file each channel is a microphone. Without
    `by_microphone`, a single file is one microphone however wide it is.
    """
    files = recording.parts if isinstance(recording, Take) else [range(recording.channels)]
    if channels is None and not by_microphone and len(files) == 1:
        return [Microphone(recording, tuple(files[0]))], {}
    technical = technical_tracks(recording) if channels is None else {}
    given = _groups(channels, recording.channels) if channels is not None else None
    groups = [group for group in given or () if len(group) > 1]
    for file in files:
        rest = [x for x in file if x not in technical and (given is None or [x] in given)]
        is_pair = len(rest) == 2 and (given is None or len(file) == 2)
        groups += [rest] if is_pair else [[channel] for channel in rest]
    return [Microphone(recording, tuple(group)) for group in groups], technical


def parse_channels(text: str) -> list[list[int]]:
    """The groups, counted from 0, that a text such as "1+2,5-8" names."""
    groups = []
    for word in text.replace(" ", "").split(","):
        if span := re.fullmatch(r"(\d{1,3})-(\d{1,3})", word):
            groups += [[number - 1] for number in range(int(span[1]), int(span[2]) + 1)] or [[-1]]
        elif re.fullmatch(r"\d{1,3}(\+\d{1,3})*", word):
            groups.append([int(number) - 1 for number in word.split("+")])
        else:
            groups.append([-1])
    if min(map(min, groups)) < 0:
        raise KamtorchError(f"{text!r} is not a list of channels from 1, such as 1+2,5-8")
    return groups


def format_channels(channels: ChannelsLike) -> str:
    """Valid channels as the command's text."""
    if isinstance(channels, str):
        return channels
    groups = (entry if isinstance(entry, Sequence) else [entry] for entry in channels)
    return ",".join("+".join(str(channel + 1) for channel in group) for group in groups)


def _groups(channels: ChannelsLike, count: int) -> list[list[int]]:
    entries = parse_channels(channels) if isinstance(channels, str) else channels
    listed = entries if isinstance(entries, Sequence) else ()
    groups = [list(entry) if isinstance(entry, Sequence) else [entry] for entry in listed]
    chosen = [channel for group in groups for channel in group]
    is_valid = all(isinstance(channel, Integral) and 0 <= channel < count for channel in chosen)
    if not chosen or not is_valid or len(set(chosen)) < len(chosen):
        first = int(isinstance(channels, str))
        raise KamtorchError(
            f"the channels {channels!r} are not valid; name each once, "
            f"from {first} to {first + count - 1}"
        )
    return groups
