"""Turn a list's times into seconds from the start of the recording."""

from dataclasses import replace
from typing import TYPE_CHECKING

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.times import format_time
from kamtorch.regions import Region

if TYPE_CHECKING:
    from kamtorch.io.audio.reading import AudioFile

_DAY = 86_400


def from_midnight(regions: list[Region], recording: "AudioFile | None") -> list[Region]:
    """Place times that are stated to be times of day."""
    if not regions:
        return []
    if recording is None or recording.time_reference is None:
        lack = "no recording is given" if recording is None else f"{recording.path} has none"
        raise KamtorchError(
            f"times of day need a Broadcast WAV's time reference, and {lack}; "
            "export times that count from the start of the file"
        )
    placed = _by_stamp(regions, 0, recording)
    if not any(_inside(placed, recording)):
        start = recording.time_reference / recording.sample_rate
        raise KamtorchError(
            f"its times of day are all outside {recording.path}, which runs from "
            f"{format_time(start)} to {format_time(start + recording.seconds)}"
        )
    return placed


def from_session(regions: list[Region], zero: float, recording: "AudioFile | None") -> list[Region]:
    """Place times that count from the time of day `zero`, as those of a session or another take.

    A recording without a stamp, or whose stamp is from another clock, starts with the session.
    """
    if recording is None or not recording.time_reference:
        return regions
    placed = _by_stamp(regions, zero, recording)
    return placed if any(_inside(placed, recording)) else regions


def from_either(
    regions: list[Region], look_like_times_of_day: bool, recording: "AudioFile | None"
) -> list[Region]:
    """Place times whose zero is not stated: the file's start, unless only midnight fits."""
    if recording is None or not recording.time_reference or not regions:
        return regions
    placed = _by_stamp(regions, 0, recording)
    elapsed, of_day = (sum(_inside(each, recording)) for each in (regions, placed))
    if look_like_times_of_day and elapsed == of_day == len(regions):
        stamp = format_time(recording.time_reference / recording.sample_rate)
        raise KamtorchError(
            f"its times fit {recording.path} both as times of day, since that starts at {stamp}, "
            "and counted from its start; head the first time's column 'time of day' or 'elapsed'"
        )
    # A list that fits neither way goes on in the likelier, so that its stray row gets the blame.
    return placed if of_day > elapsed and (of_day == len(regions) or not elapsed) else regions


def _by_stamp(regions: list[Region], zero: float, recording: "AudioFile") -> list[Region]:
    shift = zero - (recording.time_reference or 0) / recording.sample_rate

    def moved(region: Region) -> Region:
        start, end = region.start + shift, region.end + shift
        is_past_midnight = -_DAY <= end < 0 and start + _DAY <= recording.seconds
        is_before_midnight = start > recording.seconds and 0 <= end - _DAY <= recording.seconds
        days = _DAY * (is_past_midnight - is_before_midnight)
        return replace(region, start=round(start + days, 9), end=round(end + days, 9))

    return [moved(region) for region in regions]


def _inside(regions: list[Region], recording: "AudioFile") -> list[bool]:
    return [end >= 0 and start <= recording.seconds for start, end in regions]
