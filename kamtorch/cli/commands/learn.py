"""`kamtorch learn`: a dictionary from a folder of examples, or from a keyword."""

import os
import shlex
import tempfile
from argparse import Namespace
from itertools import islice
from pathlib import Path

from kamtorch.api import learn
from kamtorch.building import choose_device, read_config
from kamtorch.cli.console import DONE, UsageError, as_usage_error, counted, progress_bar, say
from kamtorch.cli.examples import MOST_SAMPLES, Example, example_files, read_example, read_examples
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import CONTAINERS
from kamtorch.io.outputs import Outputs, without_extension
from kamtorch.io.paths import user_path
from kamtorch.io.remote.freesound import Freesound, Sound
from kamtorch.io.stores.dictionaries import load_dictionary, save_dictionary, shipped_keywords
from kamtorch.io.stores.keywords import cached_path
from kamtorch.stages import Dictionary

SOUNDS = 30  # learned for a keyword
_MOST_FAILURES = 5  # previews that fail in a row before the service is given up

Credits = list[dict[str, str]]


def run(options: Namespace) -> int:
    """Learn a dictionary, and save it."""
    with as_usage_error():
        choose_device(options.device)
        if options.preset is not None:
            read_config("dictionary", options.preset)
    if not options.sound.strip():
        raise UsageError("give a folder of examples, or a keyword")
    place = user_path(options.sound)
    output = None if options.output is None else user_path(options.output)
    # A mistyped path must not be sent to a web service as a keyword.
    is_path = {"/", os.sep} & set(options.sound) or place.suffix.lower() in CONTAINERS
    if is_path or place.exists():
        _from_files(options, place, output)
    else:
        _from_keyword(options, " ".join(options.sound.split()), output)
    return DONE


def _from_files(options: Namespace, place: Path, output: Path | None) -> None:
    if output is None:
        raise UsageError(f"name the dictionary to learn from {place}, with -o FILE")
    files = example_files(place)
    Outputs(files, options.force).require_free(output)
    examples, read = read_examples(files)
    credits = [{"title": path.name} for path in read]
    name = without_extension(place.resolve()).name
    _save(_learned(options, name, examples, credits), output, options.force)


def _from_keyword(options: Namespace, keyword: str, output: Path | None) -> None:
    # The cache serves --interference, which a dictionary for another job would not suit.
    cache = cached_path(keyword) if options.preset in (None, "interference") else None
    if cache is None and output is None:
        raise UsageError(f"--preset {options.preset} is not cached; name a file with -o")
    Outputs([], options.force).require_free(output)
    if cache and cache.exists() and not options.force and options.rank is None:
        dictionary = load_dictionary(cache)
        say(f"{keyword!r} is in the cache; add --force to learn it again")
    else:
        try:
            examples, credits = _download(keyword)
        except KamtorchError as error:
            raise KamtorchError(
                f"{error}; to learn {keyword!r} from your own recordings, put them in a folder "
                "and run `kamtorch learn FOLDER -o FILE`"
            ) from None
        dictionary = _learned(options, keyword, examples, credits)
        if cache:
            _save(dictionary, cache, overwrite=True)
    if output:
        _save(dictionary, output, options.force)
    if cache:
        # The shipped dictionary keeps its keyword.
        name = str(output or cache) if keyword.lower() in shipped_keywords() else keyword
        say(f"use it with: --method v3 --interference {shlex.quote(name)}")


def _download(keyword: str) -> tuple[list[Example], Credits]:
    client = Freesound()
    examples: list[Example] = []
    credits, failures = [], []
    with tempfile.TemporaryDirectory() as folder, progress_bar("downloading") as progress:
        for sound in islice(client.search(keyword, SOUNDS), 3 * SOUNDS):
            try:
                examples.append(_preview(client.download(sound), sound, Path(folder)))
            except KamtorchError as error:
                failures.append(error)
            else:
                credits.append(sound.credit)
                failures.clear()
            progress(len(examples) / SOUNDS)
            if len(examples) == SOUNDS or len(failures) == _MOST_FAILURES:
                break
    if not examples:
        raise failures[0] if failures else KamtorchError("Freesound has no such sound")
    if failures:
        say(f"warning: {failures[0]}; learning from the sounds that arrived")
    return examples, credits


def _preview(content: bytes, sound: Sound, folder: Path) -> Example:
    path = folder / "preview"
    path.write_bytes(content)
    try:
        return read_example(path, MOST_SAMPLES // SOUNDS)
    except KamtorchError:
        raise KamtorchError(f"the preview of {sound.credit['title']!r} is not audio") from None


def _learned(
    options: Namespace, name: str, examples: list[Example], credits: Credits
) -> Dictionary:
    given = {"preset": options.preset, "device": options.device}
    given |= {} if options.rank is None else {"nmf.rank": options.rank}
    return learn(examples, name=name, credits=credits, **given)


def _save(dictionary: Dictionary, path: Path, overwrite: bool) -> None:
    save_dictionary(dictionary, path, overwrite=overwrite)
    templates = counted(dictionary.templates.shape[1], "template")
    examples = counted(len(dictionary.credits), "example")
    say(f"{dictionary.name}: {templates} from {examples} -> {path}")
