"""`kamtorch separate`: split files into sources that add up to them."""

from argparse import Namespace
from functools import cache
from pathlib import Path

from kamtorch.api import Separator, separate_file
from kamtorch.building import choose_device, separator
from kamtorch.cli.batch import USUAL_RATE, Result, for_each, gather, say_losses
from kamtorch.cli.console import UsageError, as_usage_error, counted, progress_bar, say
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.outputs import Outputs, stem_paths, without_extension
from kamtorch.io.paths import user_path


def run(options: Namespace) -> int:
    """Separate every input."""
    sources = dict(options.source or ())
    if len(sources) < len(options.source or ()):
        raise UsageError("two sources have the same name; give each its own")
    method = options.method or ("supervised" if sources else "vocals")

    @cache
    def model(sample_rate: int) -> Separator:
        return separator(
            method,
            sample_rate,
            choose_device(options.device),
            sources=sources,
            weights=options.weights,
        )

    with as_usage_error():
        names = model(USUAL_RATE).source_names()
    folder = user_path(options.output or "separated")
    inputs = gather(options.inputs, folder)
    protected = [
        *(entry.path for entry in inputs),
        *map(user_path, [method, *sources.values(), *(options.weights or ())]),
    ]
    outputs = Outputs(protected, options.force)

    def separate(source: AudioFile, relative: Path) -> Result:
        place = folder / without_extension(relative)
        paths = stem_paths(source, place, names, options.format)
        outputs.require_free(*paths.values())
        with progress_bar(f"{source.path.name}: separating") as progress:
            given = {"method": model(source.sample_rate), "format": options.format}
            result = separate_file(
                source, place, **given, overwrite=options.force, progress=progress
            )
        outputs.record(source.path, *paths.values())
        say(f"{source.path}: {', '.join(names)} -> {place}")
        say_losses(result.sources[names[0]]._replace(path=place))
        if overflows := result.overflows:
            say(
                f"warning: {place}: {counted(overflows, 'sample')} clipped at full scale; "
                "the excess went to the other sources, to keep their sum"
            )
        return {"sources": {name: str(path) for name, path in paths.items()}, "clipped": overflows}

    return for_each(inputs, separate, options.json)
