"""What the experiments share: their options, synthetic stand-ins, comparisons and output."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from torch import Tensor

from kamtorch.datasets.synthetic import synthetic_songs
from kamtorch.io.atomic import atomic_path
from kamtorch.metrics.intervals import Interval, mean_interval
from kamtorch.sweep.results import write_text
from kamtorch.sweep.tables import Line

_QUICK = "A quick run, small and mostly synthetic: its figures say nothing about the paper.\n"
_HOW = "`kamtorch download DIR --train` builds DIR/corpus; give that, or --quick"


def parser_for(description: str | None, name: str) -> argparse.ArgumentParser:
    """The options that every paper takes."""
    parser = argparse.ArgumentParser(f"kamtorch paper {name}", description=description)
    add = parser.add_argument
    add("corpus", type=Path, nargs="?", help="DIR/corpus, after `kamtorch download DIR --train`")
    add("-o", "--output", type=Path, help=f"default: runs/{name}, or runs/{name}-quick")
    add("--quick", action="store_true", help="a small run, which needs no corpus")
    parser.set_defaults(name=name)
    return parser


def settle(
    parser: argparse.ArgumentParser, options: argparse.Namespace, needs_corpus: bool = True
) -> None:
    """Choose the output, and say what to put where if neither a corpus nor `--quick` is given."""
    options.output = options.output or Path("runs", options.name + "-quick" * options.quick)
    if needs_corpus and options.corpus is None and not options.quick:
        parser.error(f"no corpus is given: {_HOW}")
    if options.corpus is not None and not (options.corpus / "credits.csv").is_file():
        parser.error(f"{options.corpus} has no credits.csv: {_HOW}")


def stand_ins(split: str, seconds: float, sample_rate: int) -> Sequence[Tensor]:
    """Two synthetic songs `(2, 1, samples)`: a wavering voice, and a plucked loop."""
    songs = synthetic_songs(count=2, seconds=seconds, split=split, sample_rate=sample_rate)
    return [songs[index].sources for index in range(len(songs))]


def difference(higher: Line, lower: Line, metric: str) -> Interval:
    """How far one run lies above another, mixture by mixture."""
    gaps = [a[metric] - b[metric] for a, b in zip(higher.rows, lower.rows, strict=True)]
    return mean_interval(gaps, [row["recording"] for row in higher.rows])


def verdict(gap: Interval) -> str:
    """Whether a difference that the paper finds positive is so here, by its 95% interval."""
    if abs(gap.mean) > gap.margin:
        return "holds" if gap.mean > 0 else "fails"
    return "undecided"


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=80)


def save_tables(sections: Mapping[str, str], path: Path, is_quick: bool) -> None:
    """Write titled Markdown tables, and print them."""
    parts = [f"## {title}\n\n{table}" for title, table in sections.items()]
    text = "\n".join([*[_QUICK] * is_quick, *parts])
    write_text(path, text)
    print(text, flush=True)
    print(f"tables -> {path}, with the plots beside it", file=sys.stderr)
