"""What the functions on files share."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path

from kamtorch.io.audio.reading import AudioFile, open_audio, require_few_channels
from kamtorch.io.changes import unchanged
from kamtorch.io.paths import user_path

File = str | PathLike[str]


def opened(source: File | AudioFile) -> AbstractContextManager[AudioFile]:
    """A file's audio; one that the caller opened stays open."""
    return nullcontext(source) if isinstance(source, AudioFile) else open_audio(source)


def files_among(*arguments: object) -> list[Path]:
    """The arguments that may name a file, which no output may then replace."""
    return [user_path(each) for each in arguments if isinstance(each, str | PathLike)]


def watched(files: Sequence[AudioFile]) -> AbstractContextManager[None]:
    """Check that a job's inputs are within the limits, and that they stay as they were opened."""
    require_few_channels(files)
    return unchanged({file.path: file.version for file in files})
