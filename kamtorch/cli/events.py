"""Format events for the terminal and for `--json`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from kamtorch.cli.console import counted, say
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.times import format_time
from kamtorch.regions import Region

_MOST_LISTED = 10  # doubtful events on the terminal; the report has them all


def describe(
    source: AudioFile, regions: Sequence[Region], doubtful: Sequence[Region]
) -> dict[str, Any]:
    """A file and its events, for `--json`."""
    return {
        "sample_rate": source.sample_rate,
        "channels": source.channels,
        "samples": source.samples,
        "regions": [asdict(region) for region in regions],
        "doubtful": [asdict(region) for region in doubtful],
    }


def say_events(source: Path, regions: Sequence[Region], doubtful: Sequence[Region]) -> None:
    """Say what the checks found, and list the most audible of the events that were left alone."""
    for region in regions:
        if region.note and (";" in region.note or not region.note.startswith("like ")):
            say(f"note: {source}: {_times(region)}: {region.note}")
    if doubtful:
        count = counted(len(doubtful), "doubtful event")
        say(f"{source}: {count} left alone; hear and accept with --report or `kamtorch review`")
    worst_first = sorted(doubtful, key=lambda event: -(event.audibility or 0))
    for event in worst_first[:_MOST_LISTED]:
        level = None if event.audibility is None else f"{event.audibility:.0f} dB"
        facts = filter(None, (event.title.removeprefix("doubtful "), level, event.note))
        say(f"  {_times(event)}  {', '.join(facts)}")
    if len(doubtful) > _MOST_LISTED:
        say(f"  and {len(doubtful) - _MOST_LISTED} more")


def _times(region: Region) -> str:
    return "-".join(map(format_time, region))
