"""Tables 1 to 5 of Grais and Erdogan 2012. A second run resumes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from tqdm import tqdm

from kamtorch.metrics.intervals import Interval, mean_interval
from kamtorch.papers.cache import ScoreCache, Scores
from kamtorch.papers.post_smoothing import causes
from kamtorch.papers.post_smoothing.choices import QUICK_SEARCH, Search, choose
from kamtorch.papers.post_smoothing.claims import rivals
from kamtorch.papers.post_smoothing.published import (
    MASK,
    NMF,
    PAPER,
    RATIOS,
    SMOOTHED_GAINS,
    SMOOTHED_MASK,
    SMOOTHERS,
    TABLES,
    Variant,
)
from kamtorch.papers.post_smoothing.recordings import Data, read_data, read_speaker
from kamtorch.papers.post_smoothing.trials import MIXTURE, ORACLE, Setup, Trials
from kamtorch.papers.sources import parser_for, save_figure, save_tables, settle, verdict
from kamtorch.sweep.tables import markdown

#: From doing nothing to knowing the sources, with the paper's best of each kind between.
LADDER = MIXTURE, NMF, MASK, SMOOTHED_MASK, SMOOTHED_GAINS, ORACLE


class Measured(NamedTuple):
    """One speaker's scores by ratio, and the name of each mixture's utterance."""

    scores: Mapping[int, Scores]
    utterances: Sequence[str]

    def means(self, variant: Variant) -> list[float]:
        """The mean SNR at each ratio."""
        return [self.scores[ratio][str(variant)].mean() for ratio in RATIOS]

    def lead(self, higher: Variant, lower: Variant, ratio: int) -> Interval:
        """How far one variant lies above another, mixture by mixture."""
        gaps = self.scores[ratio][str(higher)] - self.scores[ratio][str(lower)]
        return mean_interval(list(gaps), self.utterances)


def beside(ours: Measured, variants: Iterable[Variant]) -> str:
    """A row for each variant: our SNR at each ratio, and the paper's in brackets."""
    rows = []
    for variant in variants:
        theirs = [f" ({x:.2f})" for x in PAPER.get(variant, ())] or [""] * len(RATIOS)
        cells = zip(RATIOS, ours.means(variant), theirs, strict=True)
        rows.append({"Variant": str(variant)} | {f"{r} dB": f"{a:z.2f}{b}" for r, a, b in cells})
    return markdown(rows)


def claims(ours: Measured) -> str:
    """Each claim's margin at 0 and 20 dB, the paper's in brackets, and its verdict by ratio."""
    rows = []
    for claim in rivals(0):
        row, verdicts = {"Claim": claim}, defaultdict(list)
        for column, ratio in enumerate(RATIOS):
            higher, lower = rivals(ratio)[claim]
            gap = ours.lead(higher, lower, ratio)
            verdicts[verdict(gap)].append(str(ratio))
            if ratio in (0, 20):
                theirs = PAPER[higher][column] - PAPER[lower][column]
                row[f"At {ratio} dB"] = f"{gap:.2f} ({theirs:.2f})"
        where = (f"{word} at {', '.join(ratios)} dB" for word, ratios in verdicts.items())
        rows.append(row | {"Verdict": "; ".join(where if len(verdicts) > 1 else verdicts)})
    return markdown(rows)


def plot(speakers: Mapping[str, Measured]) -> Figure:
    """Each speaker's main variants by ratio, and each smoother's gain at 0 dB for the first."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    panels = top.subplots(1, len(speakers), sharey=True, squeeze=False)[0]
    for axes, (name, ours) in zip(panels, speakers.items(), strict=True):
        for colour, variant in zip(("0.6", "C0", "C1", "C2", "C3", "k"), LADDER, strict=True):
            axes.plot(RATIOS, ours.means(variant), ".-", color=colour, label=str(variant))
            if variant in PAPER:
                axes.plot(RATIOS, PAPER[variant], ":", color=colour)
        axes.set(title=f"{name} (solid), the paper (dotted)", xlabel="speech over music (dB)")
    panels[0].set_ylabel("SNR of the speech (dB)")

    first, at_zero = next(iter(speakers.values())), RATIOS.index(0)
    means, by_place = {x: first.means(x) for x in PAPER}, bottom.subplots(1, 2, sharey=True)
    for axes, place in zip(by_place, ("mask", "gains"), strict=True):
        for colour, smoother in zip(("C4", "C5", "C9"), SMOOTHERS, strict=True):
            shown = [v for v in PAPER if v[:3] == (place, smoother, 1)]
            for figures, style, label in ((means, ".-", smoother), (PAPER, ":", None)):
                gains = [figures[v][at_zero] - figures[MASK][at_zero] for v in shown]
                axes.plot([v.width for v in shown], gains, style, color=colour, label=label)
        axes.set(title=f"First speaker at 0 dB: smoothing the {place}", xlabel="frames")
    by_place[0].set_ylabel("gain over the plain mask (dB)")
    for axes in (panels[-1], by_place[-1]):
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def measure(trials: Trials, data: Data, setup: Setup, variants: Sequence[Variant]) -> Measured:
    """Score these variants at every ratio."""
    ratios = tqdm(RATIOS, "ratios", disable=None)
    return Measured({x: trials.scores(data, setup, variants, x) for x in ratios}, data.utterances)


def run(
    trials: Trials, first: Data, second: Data | None, quick: bool
) -> tuple[Figure, dict[str, str]]:
    """The plot, and the tables by title.

    Args:
        trials: Scores each set-up.
        first: The corpus's speaker, on whose training clips the open settings are chosen.
        second: Another speaker, for whom only the variants that the claims compare are scored.
        quick: Whether to search less.
    """
    setup, choices = choose(trials, first, QUICK_SEARCH if quick else Search())
    speakers = {"First speaker": measure(trials, first, setup, (MIXTURE, ORACLE, *PAPER))}
    if second is not None:
        compared = (x for ratio in RATIOS for pair in rivals(ratio).values() for x in pair)
        variants = list(dict.fromkeys((*LADDER, *compared)))
        speakers["Second speaker"] = measure(trials, second, setup, variants)
    sections: dict[str, str] = {}
    for name, ours in speakers.items():
        title = f"{name}: SNR in dB on {len(ours.utterances)} mixtures, the paper's in brackets"
        sections |= {title: beside(ours, LADDER), f"{name}: claims": claims(ours)}
    changes = causes.of_the_paper(second or first, setup)
    sections[f"{list(speakers)[-1]}: one change at a time"] = causes.table(trials, changes)
    sections["First speaker: supervised"] = causes.table(trials, causes.of_supervised(first, setup))
    tables = {title: beside(speakers["First speaker"], x) for title, x in TABLES.items()}
    return plot(speakers), sections | choices | tables


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, "post-smoothing")
    parser.add_argument(
        "--speaker", type=Path, metavar="DIR", help="a second speaker: 560 or more WAV files"
    )
    options = parser.parse_args(argv)
    settle(parser, options)
    if options.speaker and options.quick:
        parser.error("--speaker is for a full run; leave out --quick")
    first = read_data(None if options.quick else options.corpus)
    second = read_speaker(options.speaker, options.corpus) if options.speaker else None
    figure, sections = run(Trials(ScoreCache(options.output)), first, second, options.quick)
    save_tables(sections, options.output / "tables.md", options.quick)
    save_figure(figure, options.output / "post-smoothing.png")
