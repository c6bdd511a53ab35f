"""One self-contained HTML page on which each repair can be seen, heard and unticked."""

import hashlib
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from kamtorch import __version__
from kamtorch.io.atomic import Transaction, atomic_path
from kamtorch.io.audio.reading import INTEGER_BITS, AudioFile
from kamtorch.io.lists.labels import format_labels
from kamtorch.io.lists.times import format_time
from kamtorch.methods import FADE
from kamtorch.pipeline import Outcomes, Take
from kamtorch.progress import Progress, ignore_progress
from kamtorch.recordings import fade_ends
from kamtorch.regions import Region
from kamtorch.report.media import height_of, sounds, spectrograms
from kamtorch.report.wording import achieved

_CONTEXT = 1.0  # seconds shown and played on each side of an event
_LONGEST_CLIP = 12.0  # seconds; bounds the size of one event on the page
_FULL_QUALITY = 60.0  # seconds of clips in all; beyond this they are mono and more compressed
_ALL_CLIPS = 2400.0  # seconds; beyond this, the last events are listed without their clips
_TICK_STEPS = (0.1, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600)
_DEFAULTS = {"--method": "default", "--strength": 1}
_COLUMNS = 1000  # of the timeline
_FREQUENCY_TICKS = {100: "100", 500: "500", 2000: "2k", 8000: "8k"}


def labels_name(recording: Path) -> str:
    """The name of the page's label file, to which its script adds a checksum of the content."""
    # A browser may change other characters, and the page's command would then miss the file.
    return re.sub(r"\W+", "-", f"{recording.stem}-labels").strip("-") + ".txt"


def write_report(
    path: Path,
    before: Take,
    after: Take,
    outcomes: Outcomes,
    options: Mapping[str, object],
    progress: Progress = ignore_progress,
    output: Path | None = None,
    transaction: Transaction | None = None,
) -> None:
    """Write the page that compares two takes at the events.

    `options` are the flags given. `output` is the name that the main file of `after` is yet to get.
    """
    output = output or after.files[0].path
    listed = [(x, True) for x in outcomes.repaired] + [(x, False) for x in outcomes.doubtful]
    spans = [_clip_span(region, before) for region, _ in listed]
    totals = np.cumsum([0, *(stop - start for start, stop in spans)]) / before.sample_rate
    events: list[dict[str, Any]] = []
    for (region, is_repaired), span, total in zip(listed, spans, totals[1:], strict=True):
        clip, is_compact = None, totals[-1] > _FULL_QUALITY
        if total <= _ALL_CLIPS:
            clip = _clip(before, after if is_repaired else None, region, span, is_compact)
        lines = _label_lines(region)
        events.append({"region": region, "is_repaired": is_repaired, "lines": lines, "clip": clip})
        progress(len(events) / len(listed))
    events.sort(key=lambda event: tuple(event["region"]))
    source, regions = before.files[0], outcomes.repaired
    templates = Environment(
        loader=PackageLoader("kamtorch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(time=format_time, percent=lambda share: f"{100 * share:.3f}%")
    templates.filters.update(achieved=achieved)
    heights = {name: height_of(f, before.sample_rate) for f, name in _FREQUENCY_TICKS.items()}
    page = templates.get_template("page.html").generate(
        source=source,
        linked=[file.path.name for file in before.files[1:]],
        output=output,
        doubtful=len(outcomes.doubtful),
        format=_format_of(source),
        settings=_settings(before, output, options),
        version=__version__,
        labels_name=labels_name(source.path),
        events=events,
        identity=_identity(output, events),
        repaired=_covered(regions, source.seconds, 0),
        untouched=1 - _covered(regions, source.seconds, FADE) / source.seconds,
        outline=_outline(source),
        time_ticks=_time_ticks(source.seconds),
        frequency_ticks={name: height for name, height in heights.items() if height < 0.95},
    )
    with atomic_path(path, transaction) as scratch, scratch.open("wb") as file:
        file.writelines(part.encode(errors="replace") for part in page)


def _label_lines(region: Region) -> list[str]:
    """An event's lines in the label file if it is ticked, and if it is not.

    An unticked event is named as doubtful, so that it is left alone and the next page has it too.
    """
    name = region.title.removeprefix("doubtful ").removesuffix(" (unticked)")
    suffix = "" if re.search(r". \(\d{1,3}%\)$", name) else " (unticked)"
    names = name, f"doubtful {name or 'region'}{suffix}"
    return [format_labels([replace(region, label=label)]) for label in names]


def _identity(output: Path, events: Sequence[Mapping[str, Any]]) -> str:
    """The key under which a browser keeps the ticks. A page with other events has another."""
    facts = [output.name, *((event["lines"], event["is_repaired"]) for event in events)]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def _settings(before: Take, output: Path, options: Mapping[str, object]) -> dict[str, object]:
    """How the output was made, and the command that makes it again from corrected labels."""
    options = dict(options)
    inputs: Any = options.pop("inputs", [file.path for file in before.files])
    names, is_linked = list(map(str, inputs or ())), len(before.files) > 1
    again = ["kamtorch", "restore", *(f"./{x}" if x.startswith("-") else x for x in names)]
    given = {"--labels": labels_name(before.files[0].path), "--linked": is_linked}
    if not is_linked:
        given["-o"] = str(output)
    for option, value in {**options, **given, "--report": True}.items():
        if isinstance(value, bool):
            again += [option] * value
        elif isinstance(value, list) and value:  # of files
            again += [option, *(f"./{x}" if str(x).startswith("-") else str(x) for x in value)]
        # A module or a dictionary in memory has no flag.
        elif isinstance(value, str | Path | float | int) and value != _DEFAULTS.get(option):
            again += [f"{option}={value}"] if str(value).startswith("-") else [option, str(value)]
    method = options["--method"]
    return {
        "method": method if isinstance(method, str | Path) else type(method).__name__,
        "strength": options["--strength"],
        "command": " ".join(map(_shell_word, [*again, "--force"])) if names else "",
    }


def _shell_word(word: str) -> str:
    """Quote for a shell. Bytes that are not UTF-8 cannot stand in a page, so they are escaped."""
    if not re.search("[\ud800-\udfff]", word):
        return shlex.quote(word)
    escaped = (
        chr(x) if re.match(rb"[\w./-]", bytes([x])) else f"\\{x:03o}" for x in os.fsencode(word)
    )
    return f"$'{''.join(escaped)}'"


def _clip_span(region: Region, audio: Take) -> tuple[int, int]:
    start = max(region.start - _CONTEXT, 0)
    end = min(region.end + _CONTEXT, start + _LONGEST_CLIP)
    return round(start * audio.sample_rate), min(round(end * audio.sample_rate), audio.samples)


def _clip(
    before: Take, after: Take | None, region: Region, span: tuple[int, int], is_compact: bool
) -> dict[str, Any]:
    rate = before.sample_rate
    old, new = (fade_ends(audio.read(*span), rate) for audio in (before, after or before))
    # Of linked files, the one that changed most.
    place = int(np.argmax([float((old - new)[part].square().mean()) for part in before.parts]))
    old, new = old[before.parts[place]], new[before.parts[place]]
    start, end = span[0] / rate, span[1] / rate
    left, right = (min(max((time - start) / (end - start), 0), 1) for time in region)
    return {
        "start": start,
        "end": end,
        "box": (left, right, *(height_of(edge, rate) for edge in region.band)),
        "file": before.files[place].path.name,
        "pictures": spectrograms([old, new] if after else [old], rate, is_compact),
        "sounds": sounds([old, new, old - new] if after else [old], rate, is_compact),
    }


def _covered(regions: Sequence[Region], duration: float, margin: float) -> float:
    """The seconds that lie within `margin` of any region."""
    total = reached = 0.0
    for start, end in sorted(regions, key=tuple):
        stop = min(end + margin, duration)
        total += max(stop - max(start - margin, reached), 0)
        reached = max(reached, stop)
    return total


def _outline(audio: AudioFile) -> str:
    """The points of the waveform's outline, in a box `_COLUMNS` wide and 100 high."""
    edges = (audio.samples * column // _COLUMNS for column in range(_COLUMNS + 1))
    peaks = np.array([abs(audio.frames(*x, "float32")).max(initial=0) for x in pairwise(edges)])
    # The root keeps a quiet passage visible beside a loud one.
    heights = list(enumerate(0.4 + 47 * (peaks / max(peaks.max(), 1e-9)) ** 0.7))
    upper = (f"{column},{50 - height:.1f}" for column, height in heights)
    lower = (f"{column},{50 + height:.1f}" for column, height in reversed(heights))
    return " ".join([*upper, *lower])


def _time_ticks(duration: float) -> dict[str, float]:
    step = next(step for step in _TICK_STEPS if duration / step <= 10)
    times = np.arange(0, 0.96 * duration, step)
    return {format_time(time, 1 if step < 1 else 0): time / duration for time in times}


def _format_of(audio: AudioFile) -> str:
    layout = {1: "mono", 2: "stereo"}.get(audio.channels, f"{audio.channels} channels")
    depths = {name: f"{bits}-bit" for name, bits in INTEGER_BITS.items()}
    depths |= {"FLOAT": "32-bit float", "DOUBLE": "64-bit float"}
    return f"{audio.sample_rate / 1000:g} kHz · {depths.get(audio.subtype, 'lossy')} · {layout}"
