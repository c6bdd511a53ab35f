"""The restoring method that the options of `restore` and `detect` describe."""

from argparse import Namespace
from functools import cache, partial

from kamtorch.api import Profile, learn
from kamtorch.building import choose_device, restorer
from kamtorch.cli.batch import USUAL_RATE
from kamtorch.cli.console import as_usage_error, say
from kamtorch.cli.examples import example_files, read_examples
from kamtorch.io.paths import user_path
from kamtorch.io.stores.dictionaries import find_dictionary
from kamtorch.pipeline import parse_channels


class ChosenMethod:
    """Checks the options at once. `at` builds the method for each sample rate that it meets."""

    def __init__(self, options: Namespace) -> None:
        with as_usage_error():
            device = choose_device(options.device)
            if options.channels is not None:
                parse_channels(options.channels)
            build = partial(
                restorer,
                options.method,
                device=device,
                sensitivity=options.sensitivity,
                weights=options.weights,
            )
            self.at = cache(build)
            uses_dictionary = self.at(USUAL_RATE).decomposition is not None
            examples = example_files(options.examples) if options.examples else []
            named = None if options.interference is None else find_dictionary(options.interference)
            profile = Profile.load(options.profile) if options.profile else None
        #: The other arguments of `detect_file` and `restore_file` that the options give.
        self.choices = {x: getattr(options, x) for x in ("like", "only", "keep", "channels")}
        self.choices["profile"] = profile
        #: The files that the options name, which no output may replace.
        self.files = [
            *examples,
            *map(user_path, filter(None, (options.interference, options.method, options.profile))),
            *map(user_path, options.weights or ()),
        ]
        if (examples or named) and uses_dictionary:
            dictionary = named or learn(read_examples(examples)[0], device=device)
            self.at = cache(partial(build, interference=dictionary))
        elif examples or named:
            option = "--examples" if examples else "--interference"
            say(f"note: the method {options.method!r} does not use {option}; --method v3 does")
