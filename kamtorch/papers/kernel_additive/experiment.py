"""Figures 2, 4 to 7 and 9 of Liutkus et al. 2014. A second run resumes the songs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from kamtorch.papers.cache import ScoreCache
from kamtorch.papers.kernel_additive import figure_9, songs, toys
from kamtorch.papers.sources import parser_for, save_figure, save_tables, settle
from kamtorch.sweep.tables import markdown


def run_toys(output: Path, quick: bool) -> None:
    """Figures 2 and 4 to 7, which need no corpus."""
    streams = np.random.default_rng(0).spawn(4)
    regression, first = toys.figure_2(streams[0])
    robustness, table = toys.figures_5_and_6(*((400, 3) if quick else (1000, 50)), streams[2])
    steps, last = toys.figure_7(1000 if quick else 5000, streams[3])
    figures = {"2": regression, "4": toys.figure_4(streams[1]), "5-6": robustness, "7": steps}
    for number, figure in figures.items():
        save_figure(figure, output / f"kernel-additive-{number}.png")
    examples = markdown([{"Signal": k, "SER": f"{x:.1f}"} for k, x in (first | last).items()])
    sections = {"Figures 5 and 6: median SER": table, "Figures 2 and 7": examples}
    save_tables(sections, output / "toys.md", quick)


def run_songs(sets: Sequence[songs.SongSet], output: Path, quick: bool) -> None:
    """Figure 9."""
    stored, scored = ScoreCache(output), []
    listed = [(each, place) for each in sets for place in range(len(each.songs))]
    for each, place in tqdm(listed, "songs", disable=None):
        sources, rate = each.songs[place].sources, each.songs.sample_rate
        scored.append(songs.score(sources, rate, each.methods, stored))
    save_figure(figure_9.plot(scored), output / "kernel-additive-9.png")
    save_tables(figure_9.tables(scored), output / "songs.md", quick)


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, "kernel-additive")
    parser.add_argument("--only", choices=("toys", "songs"), help="the toys need no corpus")
    parser.add_argument("--ccmixter", type=Path, metavar="DIR", help="the paper's own songs")
    options = parser.parse_args(argv)
    settle(parser, options, options.only != "toys" and not options.ccmixter)
    corpus = None if options.quick or options.only == "toys" else options.corpus
    tested = songs.find_songs(corpus, options.ccmixter)
    if options.only != "songs":
        run_toys(options.output, options.quick)
    if options.only != "toys":
        run_songs(tested, options.output, options.quick)
