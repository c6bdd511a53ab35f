"""The markers in Pro Tools' "Session Info as Text"."""

import re
from typing import NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.cells import SEPARATORS, Line, cell_at, find_setting
from kamtorch.io.lists.placing import from_session
from kamtorch.io.lists.rulers import TimeParser, rate_of, sample_seconds, timecode_seconds
from kamtorch.io.lists.timecode import FrameRate, is_timecode, parse_frame_rate
from kamtorch.io.lists.times import DAY, parse_number
from kamtorch.regions import Region

_COLUMNS = ("location", "time reference", "units")
_UNITS = ("samples", "ticks")
_SECTION = re.compile(r"\W*([A-Za-z-] +){8}")  # such as "T R A C K  L I S T I N G"
_SAMPLE_RATES = (1000, 1_000_000)  # hertz; a number outside this range is a misread line


class _Session(NamedTuple):
    sample_rate: float | None
    frame_rate: FrameRate | None
    start: float | None  # seconds since midnight


def recognises(lines: list[Line]) -> bool:
    """Whether the lines are such an export, or the markers of one."""
    return bool(find_setting(lines, "session start timecode") or _heading(lines))


def read(lines: list[Line], recording: AudioFile | None) -> list[Region]:
    """A point for each marker."""
    heading = _heading(lines)
    if heading is None:
        raise KamtorchError("this Pro Tools export lists no markers; tick 'Include Markers'")
    place, separator, names = heading
    session = _session(lines[:place])
    columns = [names.index(name) if name in names else None for name in (*_COLUMNS, "name")]
    if again := find_setting(lines[place:], "session start timecode"):
        with again[0].naming_errors():
            raise KamtorchError("a second session starts here; give one export at a time")
    regions, is_listing = [], True
    for line in lines[place + 1 :]:
        is_listing &= not _SECTION.match(line.text)
        cells = line.cells(separator)
        if not any(cells[1:]):  # a row that was saved with another separator than its header
            others = [line.cells(other) for other in SEPARATORS]
            cells = next((c for c in others if cell_at(c, columns[2]).lower() in _UNITS), cells)
        location, reference, units, name = (cell_at(cells, column) for column in columns)
        is_like_a_row = (cells[0].isdecimal() and any(cells[1:])) or re.match(r"\d+:\d", location)
        is_like_a_row = is_like_a_row or re.search(r"\d{4}\W+Samples\b", line.text)
        if units.lower() in _UNITS or (is_listing and is_like_a_row):
            with line.naming_errors():  # any other line continues a name or a comment
                if units.lower() == "samples":
                    time = sample_seconds(reference, session.sample_rate or rate_of(recording))
                else:
                    time = _location(location, units, session, recording)
                regions.append(Region(time, time, label=name))
    if session.start is None and regions and recording and recording.time_reference:
        raise KamtorchError("the session's start timecode is missing; export the whole text again")
    return from_session(regions, session.start or 0, recording)


def _heading(lines: list[Line]) -> tuple[int, str, list[str]] | None:
    """The place of the markers' header, its separator, and its names."""
    for place, line in enumerate(lines):
        for separator in SEPARATORS if "reference" in line.text.lower() else ():
            names = [
                " ".join(cell.lower().replace("_", " ").split()) for cell in line.cells(separator)
            ]
            if set(_COLUMNS) <= set(names):
                return place, separator, names
    return None


def _session(lines: list[Line]) -> _Session:
    sample_rate = frame_rate = start = None
    if found := find_setting(lines, "sample rate"):
        with found[0].naming_errors():
            sample_rate = parse_number(found[1])
            if sample_rate is None or not _SAMPLE_RATES[0] <= sample_rate <= _SAMPLE_RATES[1]:
                raise KamtorchError(f"{found[1][:40]!r} is not a sample rate")
    if found := find_setting(lines, "timecode format"):
        frame_rate = parse_frame_rate(found[1])
    if found := find_setting(lines, "session start timecode"):
        with found[0].naming_errors():
            if frame_rate is None:
                raise KamtorchError(
                    "the session's start needs a line such as 'TIMECODE FORMAT: 25'"
                )
            start = timecode_seconds(found[1], frame_rate)
    return _Session(sample_rate, frame_rate, start)


def _location(text: str, units: str, session: _Session, recording: AudioFile | None) -> float:
    """The time of a marker that is tied to the beat, which only the Location column gives."""
    if units.lower() != "ticks":
        raise KamtorchError(f"{units[:40]!r} is not a marker's unit, which is Samples or Ticks")
    if is_timecode(text) and session.frame_rate and session.start is not None:
        time = timecode_seconds(text, session.frame_rate) - session.start
        day = DAY * round(session.frame_rate.speed) / session.frame_rate.speed
        return round(time if time >= 0 else time + (DAY if session.frame_rate.drops else day), 9)
    if re.fullmatch(r"[\d:]+:\d\d[.,]\d+", text):
        return TimeParser().seconds(text)
    if text.isdecimal():
        return sample_seconds(text, session.sample_rate or rate_of(recording))
    raise KamtorchError(
        f"the marker at {text[:40]!r} is tied to bars and beats, and has no exact time here; "
        "export again with the time format Samples"
    )
