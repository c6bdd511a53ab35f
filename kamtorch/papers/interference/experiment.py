"""Tables 1 and 2 of Fano Yela et al. 2017.

Every step is a job of `kamtorch sweep`, so a second run resumes, and `kamtorch table` reads them.
"""

import argparse
import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

from hydra import compose, initialize_config_dir

from kamtorch.building import CONF
from kamtorch.errors import KamtorchError
from kamtorch.papers import corpus
from kamtorch.papers.sources import difference, parser_for, save_tables, settle, verdict
from kamtorch.progress import progress_bar
from kamtorch.report.plots import Panel, plot_intervals
from kamtorch.sweep.jobs import Job
from kamtorch.sweep.runner import Run
from kamtorch.sweep.tables import Line, markdown

RANKS = (5, 10, 20, 40, 80)
TRAINING_MIXTURES = 18  # each of the corpus's training pieces with two classes of noise
#: The paper's columns: the level of the interference against the music, in decibels.
LEVELS = (0, -3, -6)
VARIANTS = ("v1", "v2", "v3")
#: The paper's NSDR and NSIR.
TABLE_1 = {
    ("v3", 0): (6.78, 16.79),
    ("nmf", 0): (4.76, 13.15),
    ("v3", -3): (4.76, 15.30),
    ("nmf", -3): (3.16, 14.40),
    ("v3", -6): (2.52, 13.69),
    ("nmf", -6): (1.13, 15.62),
}
TABLE_2 = {("v1", 0): (7.09, 13.62), ("v2", 0): (7.92, 15.48), ("v3", 0): (8.84, 14.53)}
#: Ours, beside the paper's two: its baseline untuned, and V3 with the baseline's mask.
OTHERS = ("nmf-textbook", "v3-ratio")
QUICK = ("data.limit=2", "data.seconds=3", "data.sample_rate=8000")

Key = tuple[str, int]  # a name and a level
Scores = Mapping[Key, Line]


class Experiment:
    """Runs groups of jobs on MedleyDB's stems, the corpus's solos, or synthetic tunes."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.ranks = RANKS[:2] if options.quick else RANKS

    def rank_sweep(self) -> dict[int, Line]:
        """The baseline at each rank of the music's dictionary, on the training split."""
        lines = self._run("train", 0, {str(rank): _nmf(rank) for rank in self.ranks})
        return dict(zip(self.ranks, lines.values(), strict=True))

    def scores(self, rank: int) -> Scores:
        """Both tables on the test split, and the runs that help to explain them."""
        scores: dict[Key, Line] = {}
        for level in LEVELS:
            runs = {name: [f"method={name}"] for name in (VARIANTS if level == 0 else ["v3"])}
            runs["nmf"] = _nmf(rank)
            if level == 0:
                runs |= {f"{name} given": [*run, "regions=given"] for name, run in runs.items()}
            runs |= {name: [f"method={name}"] for name in OTHERS}
            runs["nmf everywhere"] = [*_nmf(rank), "regions=everywhere"]
            scores |= {(name, level): line for name, line in self._run("test", level, runs).items()}
        return scores

    def _run(self, split: str, level: int, runs: Mapping[str, list[str]]) -> dict[str, Line]:
        options = self.options
        data = ["data=corpus", "data.kinds=[solo]"] if options.corpus else ["data=synthetic"]
        folders = {"root": options.corpus} if options.corpus else {}
        if split == "test" and options.medleydb:  # the rank is chosen on other music
            data, folders = ["data=medleydb"], {"root": options.medleydb, "noises": options.corpus}
        if split == "train":
            data.append(f"data.limit={TRAINING_MIXTURES}")
        elif level < 0 and options.quiet_limit:
            data.append(f"data.limit={options.quiet_limit}")
        shared = [*data, f"data.split={split}", f"data.snr={-level}", *QUICK * options.quick]
        jobs = []
        with initialize_config_dir(str(CONF.resolve()), version_base="1.3"):
            for run in runs.values():
                config = compose("sweep", [*shared, *run])
                config.output, config.device = str(options.output / split), options.device
                config.batch_size = options.batch_size
                config.data.update({key: str(path) for key, path in folders.items()})
                jobs.append(Job.of(config, run[0].removeprefix("method="), [*shared, *run]))
        with progress_bar(f"{split}, {level} dB") as progress:
            finished = Run(jobs).finish(progress)
        for results in finished:
            if results.failures:
                raise KamtorchError(f"some mixtures failed; see {results.folder / 'failures.csv'}")
        return {
            name: Line({}, len(results.rows), [results.rows[key] for key in sorted(results.rows)])
            for name, results in zip(runs, finished, strict=True)
        }


def _nmf(rank: int) -> list[str]:
    return ["method=nmf", f"method.decomposition.nmf.rank={rank}"]


def claims(scores: Scores) -> list[dict[str, str]]:
    """Each comparison that the paper makes, in the direction that it finds."""
    rows = []
    comparisons = [
        *((TABLE_1, "", ("v3", level), ("nmf", level)) for level in LEVELS),
        (TABLE_2, "segment_", ("v2", 0), ("v1", 0)),
        (TABLE_2, "segment_", ("v3", 0), ("v2", 0)),
    ]
    for column, metric in enumerate(("nsdr", "nsir")):
        for table, prefix, *pair in comparisons:
            lower, higher = sorted(pair, key=lambda key: table[key][column])
            gap = difference(scores[higher], scores[lower], prefix + metric)
            where = "on segments" if prefix else f"at {higher[1]} dB"
            rows.append(
                {
                    "Claim": f"{metric.upper()}: {higher[0]} above {lower[0]} {where}",
                    "Paper": f"{table[higher][column] - table[lower][column]:.2f}",
                    "Here": f"{gap:.2f}",
                    "Verdict": verdict(gap),
                }
            )
    return rows


def beside(scores: Scores, paper: Mapping[Key, Sequence[float]], prefix: str) -> str:
    """One of the paper's tables, with our figures."""
    rows = []
    for key, theirs in paper.items():
        row = {"Method": key[0], "Level": f"{key[1]} dB", "Mixtures": str(len(scores[key].rows))}
        for metric, figure in zip(("NSDR", "NSIR"), theirs, strict=True):
            row[metric] = f"{scores[key].interval(prefix + metric.lower()):.2f}"
            row[f"{metric}, paper"] = f"{figure:.2f}"
        rows.append(row)
    return markdown(rows)


def leads(scores: Scores) -> str:
    """Each form of V3 against each form of the baseline, in NSDR."""
    rows = []
    for ours, baseline in product(("v3", "v3-ratio"), ("nmf-textbook", "nmf")):
        gaps = {x: difference(scores[ours, x], scores[baseline, x], "nsdr") for x in LEVELS}
        cells = {f"{level} dB": f"{gap:.2f}" for level, gap in gaps.items()}
        rows.append({"Lead": f"{ours} over {baseline}"} | cells)
    return markdown(rows)


def report(by_rank: Mapping[int, Line], scores: Scores) -> dict[str, str]:
    """All the tables in Markdown, by title."""
    ranks = [{"Rank": str(n), "NSDR": f"{x.interval('nsdr'):.2f}"} for n, x in by_rank.items()]
    detection = [
        {
            "Level": f"{level} dB",
            "Precision": f"{scores['v3', level].interval('precision'):.2f}",
            "Recall": f"{scores['v3', level].interval('recall'):.2f}",
            "NSDR, nmf everywhere": f"{scores['nmf everywhere', level].interval('nsdr'):.2f}",
        }
        for level in LEVELS
    ]
    given = [
        {
            "Method": name,
            "NSDR": f"{scores[f'{name} given', 0].interval('nsdr'):.2f}",
            "NSDR on segments": f"{scores[f'{name} given', 0].interval('segment_nsdr'):.2f}",
        }
        for name in (*VARIANTS, "nmf")
    ]
    return {
        "Table 1: whole files": beside(scores, TABLE_1, ""),
        "Table 2: disturbed segments": beside(scores, TABLE_2, "segment_"),
        "Claims": markdown(claims(scores)),
        "Both baselines, in NSDR": leads(scores),
        "The baseline's rank, on train": markdown(ranks),
        "V3's detection, and the baseline without any": markdown(detection),
        "With the true regions, at 0 dB": markdown(given),
    }


def panels(scores: Scores) -> dict[str, Panel]:
    """Both tables as a plot."""
    drawn: dict[str, Panel] = {}
    for title, paper, prefix in (("Whole files", TABLE_1, ""), ("Segments", TABLE_2, "segment_")):
        rows = {f"{name}, {level} dB": (name, level) for name, level in paper}
        for column, metric in enumerate(("nsdr", "nsir")):
            drawn[f"{title}: {metric.upper()} in dB"] = {
                "here": {row: scores[key].interval(prefix + metric) for row, key in rows.items()},
                "paper": {row: (paper[key][column], math.nan) for row, key in rows.items()},
            }
    return drawn


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, "interference")
    parser.add_argument("--medleydb", type=Path, metavar="DIR", help="the paper's own music")
    parser.add_argument("--quiet-limit", type=int, metavar="N", help="mixtures at -3 and -6 dB")
    parser.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")
    parser.add_argument("--batch-size", type=int, default=4, help="default: 4")
    options = parser.parse_args(argv)
    settle(parser, options)
    if options.medleydb and not options.corpus:
        parser.error("--medleydb takes its noises from the corpus; give that too")
    if options.corpus:
        corpus.needed(options.corpus, "train", "solo")
    experiment = Experiment(options)
    by_rank = experiment.rank_sweep()
    scores = experiment.scores(max(by_rank, key=lambda rank: by_rank[rank].interval("nsdr").mean))
    save_tables(report(by_rank, scores), options.output / "tables.md", options.quick)
    plot_intervals(panels(scores), options.output / "interference-reduction.png", columns=2)
