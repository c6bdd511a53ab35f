"""Split a file into sources, as the command does."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import torch

from kamtorch.api.files import File, files_among, opened, watched
from kamtorch.building import (
    DeviceLike,
    MethodLike,
    WeightsLike,
    choose_device,
    separator,
    weights_files,
)
from kamtorch.inference import separate_blocks
from kamtorch.io.atomic import Transaction
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.audio.writing import Written, write_like
from kamtorch.io.outputs import Outputs, stem_paths
from kamtorch.io.paths import user_path
from kamtorch.io.stores.dictionaries import DictionaryLike
from kamtorch.pipeline import write_stems
from kamtorch.progress import Progress, ignore_progress


@dataclass(frozen=True)
class SeparatedFile:
    """A file for each source. At `overflows` samples, one passed its excess on to the others."""

    sources: dict[str, Written]
    overflows: int


@torch.no_grad()
def separate_file(
    source: File | AudioFile,
    folder: File,
    *,
    method: MethodLike = "vocals",
    weights: WeightsLike | None = None,
    sources: Mapping[str, DictionaryLike] | None = None,
    format: str | None = None,
    overwrite: bool = False,
    device: DeviceLike | None = None,
    progress: Progress = ignore_progress,
) -> SeparatedFile:
    """`separate` for a file of any length, into a file for each source in `folder`."""
    with (
        opened(source) as audio,
        Transaction(overwrite) as outputs,
        watched([audio]),
        ExitStack() as stack,
    ):
        model = separator(
            method,
            audio.sample_rate,
            choose_device(device, method=method),
            sources=sources,
            weights=weights,
        )
        paths = stem_paths(audio, user_path(folder), model.source_names(), format)
        inputs = [
            audio.path,
            *files_among(method, *weights_files(weights), *(sources or {}).values()),
        ]
        Outputs(inputs, overwrite, is_command=False).require_free(*paths.values())
        writers = {
            name: stack.enter_context(write_like(audio, paths[name], outputs)) for name in paths
        }
        blocks = separate_blocks(model, [audio], progress)
        overflows = write_stems(audio, (pieces for _, pieces in blocks), writers)
    return SeparatedFile({name: writer.written() for name, writer in writers.items()}, overflows)
