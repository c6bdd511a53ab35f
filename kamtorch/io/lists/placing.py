"""Turn a list's times into seconds from the start of the recording."""

from dataclasses import replace

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.times import DAY, format_time
from kamtorch.regions import Region


def from_midnight(regions: list[Region], recording: AudioFile | None) -> list[Region]:
    """Place times that are stated to be times of day."""
    if not regions:
        return []
    if recording is None or recording.time_reference is None:
        lack = "no recording is given" if recording is None else f"{recording.path} has none"
        raise KamtorchError(
            f"times of day need a Broadcast WAV's time reference, and {lack}; "
            "export times that count from the start of the file"
        )
    placed = _by_time_reference(regions, 0, recording)
    if not any(_inside(placed, recording)):
        start = recording.time_reference / recording.sample_rate
        raise KamtorchError(
            f"its times of day are all outside {recording.path}, which runs from "
            f"{format_time(start)} to {format_time(start + recording.seconds)}"
        )
    return placed


def from_session(regions: list[Region], zero: float, recording: AudioFile | None) -> list[Region]:
    """Place times that count from the time of day `zero`, as those of a session or another take.

    If the recording has no time reference, or no region falls into it, both start together.
    """
    if recording is None or not recording.time_reference:
        return regions
    placed = _by_time_reference(regions, zero, recording)
    return placed if any(_inside(placed, recording)) else regions


def from_unstated(
    regions: list[Region], look_like_times_of_day: bool, recording: AudioFile | None
) -> list[Region]:
    """Read times as time of day only if they would otherwise fall outside the file."""
    if recording is None or not recording.time_reference or not regions:
        return regions
    placed = _by_time_reference(regions, 0, recording)
    elapsed, of_day = (sum(_inside(each, recording)) for each in (regions, placed))
    if look_like_times_of_day and elapsed == of_day == len(regions):
        stamp = format_time(recording.time_reference / recording.sample_rate)
        raise KamtorchError(
            f"its times fit {recording.path} both as times of day, since that starts at {stamp}, "
            "and counted from its start; head the first time's column 'time of day' or 'elapsed'"
        )
    # If neither reading fits every row, take the likelier: the later error then names the bad row.
    return placed if of_day > elapsed and (of_day == len(regions) or not elapsed) else regions


def _by_time_reference(regions: list[Region], zero: float, recording: AudioFile) -> list[Region]:
    shift = zero - (recording.time_reference or 0) / recording.sample_rate

    def moved(region: Region) -> Region:
        start, end = region.start + shift, region.end + shift
        is_past_midnight = -DAY <= end < 0 and start + DAY <= recording.seconds
        is_before_midnight = start > recording.seconds and 0 <= end - DAY <= recording.seconds
        days = DAY * (is_past_midnight - is_before_midnight)
        return replace(region, start=round(start + days, 9), end=round(end + days, 9))

    return [moved(region) for region in regions]


def _inside(regions: list[Region], recording: AudioFile) -> list[bool]:
    return [end >= 0 and start <= recording.seconds for start, end in regions]
