"""What the functions on files share."""

from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path

from kamtorch.io.audio.reading import AudioFile, open_audio

File = str | PathLike[str]


def opened(source: File | AudioFile) -> AbstractContextManager[AudioFile]:
    """A file's audio; one that the caller opened stays open."""
    return nullcontext(source) if isinstance(source, AudioFile) else open_audio(Path(source))


def files_among(*arguments: object) -> list[Path]:
    """The arguments that may name a file, which no output may then replace."""
    return [Path(each) for each in arguments if isinstance(each, str | PathLike)]
