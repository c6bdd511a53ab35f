"""What `restore` and `detect` share: the method that their options describe, and its regions."""

from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from kamtorch.api import learn
from kamtorch.api.excerpts import find_regions
from kamtorch.api.inputs import choose_device
from kamtorch.api.restoring import restorer
from kamtorch.cli.batch import USUAL_RATE
from kamtorch.cli.console import blaming_the_call, progress_bar, say
from kamtorch.cli.examples import example_files, read_examples
from kamtorch.io.audio import AudioFile
from kamtorch.io.dictionaries import find_dictionary
from kamtorch.methods import Restorer
from kamtorch.regions import Region
from kamtorch.stages import Dictionary


class Finder:
    """Checks the options at once, and builds the method for each sample rate that it meets."""

    def __init__(self, options: Namespace) -> None:
        self._options = options
        self._models: dict[int, Restorer] = {}
        self._dictionary: Dictionary | None = None
        with blaming_the_call():
            self._device = choose_device(options.device)
            uses_dictionary = self.model(USUAL_RATE).decomposition is not None
            examples = example_files(options.examples) if options.examples else []
            named = None if options.interference is None else find_dictionary(options.interference)
        #: The files that the options name, which no output may replace.
        self.files = [*examples, *map(Path, filter(None, (options.interference, options.method)))]
        if not examples and named is None:
            return
        if not uses_dictionary:
            option = "--examples" if examples else "--interference"
            say(f"note: the method {options.method!r} does not use {option}; --method v3 does")
            return
        self._models.clear()
        self._dictionary = named or learn(read_examples(examples)[0], device=self._device)

    def model(self, sample_rate: int) -> Restorer:
        """The method for a sample rate."""
        if sample_rate not in self._models:
            self._models[sample_rate] = restorer(
                self._options.method,
                sample_rate,
                self._device,
                interference=self._dictionary,
                sensitivity=self._options.sensitivity,
            )
        return self._models[sample_rate]

    def detect(self, source: AudioFile) -> list[Region]:
        """A file's disturbances, each labelled with what was looked for."""
        with progress_bar(f"{source.path.name}: searching") as progress:
            regions = find_regions(self.model(source.sample_rate), source, progress)
        label = (self._dictionary and self._dictionary.name) or "disturbance"
        return [replace(region, label=label) for region in regions]


def describe(source: AudioFile, regions: list[Region]) -> dict[str, Any]:
    """A file and its regions, for `--json`."""
    return {
        "sample_rate": source.sample_rate,
        "channels": source.channels,
        "samples": source.samples,
        "regions": [asdict(region) for region in regions],
    }
