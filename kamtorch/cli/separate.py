"""`kamtorch separate`: split files into sources that add up to them."""

from argparse import Namespace
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from kamtorch.api.files import write_stems
from kamtorch.api.inputs import choose_device
from kamtorch.api.separating import separate_blocks, separator
from kamtorch.cli.batch import USUAL_RATE, Result, for_each, gather, tell_losses
from kamtorch.cli.console import UsageError, blaming_the_call, counted, progress_bar, say
from kamtorch.cli.outputs import Outputs, without_extension
from kamtorch.io.audio import AudioFile
from kamtorch.io.encodings import natural_suffix
from kamtorch.io.writing import write_like
from kamtorch.methods.separator import Separator


def run(options: Namespace) -> int:
    """Separate every input."""
    sources = dict(options.source or ())
    if len(sources) < len(options.source or ()):
        raise UsageError("two sources have the same name; give each its own")
    method = options.method or ("supervised" if sources else "vocals")

    @cache
    def model(sample_rate: int) -> Separator:
        return separator(method, sample_rate, choose_device(options.device), sources=sources)

    with blaming_the_call():
        names = model(USUAL_RATE).names
    folder = Path(options.output or "separated")
    inputs = gather(options.inputs, folder)
    protected = [*(entry.path for entry in inputs), *map(Path, sources.values())]
    outputs = Outputs(protected, options.force)

    def separate(source: AudioFile, relative: Path) -> Result:
        suffix = f".{options.format}" if options.format else natural_suffix(source)
        place = folder / without_extension(relative)
        paths = {name: place / f"{name}{suffix}" for name in names}
        outputs.require_free(*paths.values())
        with ExitStack() as stack, progress_bar(f"{source.path.name}: separating") as progress:
            writers = {name: stack.enter_context(write_like(source, paths[name])) for name in names}
            pieces = separate_blocks(model(source.sample_rate), source, progress)
            overflows = write_stems(source, pieces, writers)
        outputs.record(source.path, *paths.values())
        say(f"{source.path}: {', '.join(names)} -> {place}")
        tell_losses(place, writers[names[0]])
        if overflows:
            say(
                f"warning: {place}: {counted(overflows, 'sample')} clipped at full scale; "
                "the excess went to the other sources, to keep their sum"
            )
        return {"sources": {name: str(path) for name, path in paths.items()}, "clipped": overflows}

    return for_each(inputs, separate, options.json)
