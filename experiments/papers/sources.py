"""What the separation experiments share: their options, synthetic stand-ins, and their output."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from torch import Tensor

from kamtorch.evaluation.results import write_text
from kamtorch.evaluation.synthetic import synthetic_songs
from kamtorch.io.atomic import atomic_path


def parser_for(description: str | None, output: str) -> argparse.ArgumentParser:
    """The options that both experiments take."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("corpus", type=Path, nargs="?", help="with --quick, it is not read")
    parser.add_argument("-o", "--output", type=Path, default=Path("runs", output))
    parser.add_argument("--quick", action="store_true", help="a few seconds of synthetic sound")
    return parser


def stand_ins(split: str, seconds: float, sample_rate: int) -> Sequence[Tensor]:
    """Two synthetic songs `(2, 1, samples)`: a wavering voice, and a plucked loop."""
    songs = synthetic_songs(count=2, seconds=seconds, split=split, sample_rate=sample_rate)
    return [songs[index].sources for index in range(len(songs))]


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=80)


def save_tables(sections: Mapping[str, str], path: Path) -> None:
    """Write titled Markdown tables, and print them."""
    text = "\n".join(f"## {title}\n\n{table}" for title, table in sections.items())
    write_text(path, text)
    print(text, end="")
