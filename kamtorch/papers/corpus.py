"""The corpus: a folder of audio files that its `credits.csv` describes."""

from pathlib import Path

from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import read_audio
from kamtorch.io.credits import Row, read_credits

rows = read_credits


def needed(corpus: Path, split: str, kind: str) -> list[Row]:
    """The rows of a kind that an experiment cannot do without."""
    if not (found := read_credits(corpus, split, kind)):
        raise KamtorchError(
            f"{corpus / 'credits.csv'}: lists no {kind!r} in the split {split!r}; "
            "`kamtorch download DIR --train` builds both splits in DIR/corpus"
        )
    return found


def shippable(entries: list[Row]) -> list[Row]:
    """The entries whose licence lets an MIT package carry what is learned from them."""
    return [row for row in entries if not {"NC", "ND", "SA"} & set(row["licence"].split("-"))]


def read(corpus: Path, row: Row) -> tuple[Tensor, int]:
    """An entry's audio `(channels, samples)` and sample rate."""
    return read_audio(corpus / row["file"])
