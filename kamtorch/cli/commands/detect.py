"""`kamtorch detect`: a file's disturbances as a list for an editor."""

import sys
from argparse import Namespace
from pathlib import Path

from kamtorch.api import detect_file
from kamtorch.cli.batch import Input, Result, for_each
from kamtorch.cli.console import counted, progress_bar, say
from kamtorch.cli.events import describe, say_events
from kamtorch.cli.method import ChosenMethod
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.dialects import format_events
from kamtorch.pipeline import Outcomes


def run(options: Namespace) -> int:
    """Print the list, or with `--json` the regions."""
    method = ChosenMethod(options)

    def detect(source: AudioFile, relative: Path) -> Result:
        with progress_bar(f"{source.path.name}: searching") as progress:
            given = {"method": method.at(source.sample_rate), **method.choices}
            events = Outcomes.of(detect_file(source, **given, doubtful=True, progress=progress))
        count = len(events.repaired)
        nothing = "nothing sure" if events.doubtful else "nothing"
        say(f"{source.path}: {counted(count, 'disturbance') if count else nothing} found")
        say_events(source.path, [], [] if options.doubtful else events.doubtful)
        if not options.json:
            sys.stdout.buffer.write(format_events(events.listed(options.doubtful), options.list))
        return describe(source, *events)

    return for_each([Input(options.input, options.input)], detect, options.json)
