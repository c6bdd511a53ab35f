"""Where `-o` and `--format` send each restored file."""

import os
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from kamtorch.cli.console import UsageError
from kamtorch.io.audio.encodings import format_of
from kamtorch.io.audio.reading import CONTAINERS, AudioFile
from kamtorch.io.outputs import restored_path
from kamtorch.io.paths import user_path


class Destination(NamedTuple):
    """The output file or folder. With neither, each output goes beside its input."""

    file: Path | None
    folder: Path | None
    format: str | None

    @staticmethod
    def of(options: Namespace, is_single: bool) -> "Destination":
        return Destination(*_named(options, is_single), options.format)

    def path(self, source: AudioFile, relative: Path) -> Path:
        """The output of an input that has this place below a folder."""
        return self.file or restored_path(
            source, self.format, self.folder and self.folder / relative
        )


def _named(options: Namespace, is_single: bool) -> tuple[Path | None, Path | None]:
    """The output file or the output folder, as far as `-o` names one."""
    if options.output is None:
        return None, None
    path = user_path(options.output)
    if path.is_dir() or options.output.endswith(("/", os.sep)) or not path.suffix:
        return None, path
    if not is_single:
        if path.suffix.lower() in CONTAINERS:
            raise UsageError(f"-o {path} is one file; for several inputs, give a folder")
        return None, path
    require_audio_suffix("-o", path, "; end the name of a new folder with /")
    if options.format and format_of(path.suffix) != format_of(f".{options.format}"):
        raise UsageError(f"-o {path} contradicts --format {options.format}")
    return path, None


def require_audio_suffix(option: str, path: Path, advice: str = "") -> None:
    if path.suffix.lower() not in CONTAINERS:
        raise UsageError(
            f"{option} {path}: the name must end in .wav, .aiff, .flac, .ogg, .opus or .mp3{advice}"
        )
