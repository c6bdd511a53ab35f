"""Tables 1 to 5 of Grais and Erdogan 2012."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from kamtorch.papers.post_smoothing.published import PAPER, RATIOS, TABLES, Variant
from kamtorch.papers.post_smoothing.trials import (
    PAPER_SETUP,
    Data,
    Setup,
    Trial,
    changed,
    read_data,
)
from kamtorch.papers.sources import parser_for, save_figure, save_tables, settle
from kamtorch.sweep.tables import markdown

Figures = Mapping[Variant, Sequence[float]]  # a mean SNR for each ratio

NMF, MASK = Variant("nmf"), Variant("mask")
#: The paper's best of each kind, in the order that it finds.
LADDER = NMF, MASK, Variant("mask", "median", 1, 5), Variant("gains", "hamming", 1, 11)
#: The same steps for frames that lie 32 ms apart, not 12.
LONG_LADDER = NMF, MASK, Variant("mask", "hamming", 1, 3), Variant("gains", "hamming", 1, 5)


def margins(figures: Figures) -> dict[str, np.ndarray]:
    """Each of the paper's claims as a margin in decibels at each ratio; positive where it holds."""

    def best(place: str, smoother: str = "", height: int = 1, width: int = 0) -> np.ndarray:
        chosen = [
            row
            for v, row in figures.items()
            if (v.place, v.height) == (place, height)
            and v.smoother
            and smoother in ("", v.smoother)
            and width in (0, v.width)
        ]
        return np.max(chosen, 0)

    nmf, mask, penalised = (np.array(figures[v]) for v in (NMF, MASK, Variant("music continuity")))
    return {
        "A mask beats plain NMF": mask - nmf,
        "Smoothing the mask helps": best("mask") - mask,
        "Smoothing the gains helps more": best("gains") - best("mask"),
        "On the mask, the median is best": best("mask", "median")
        - np.maximum(best("mask", "average"), best("mask", "hamming")),
        "On the gains, Hamming is best": best("gains", "hamming")
        - np.maximum(best("gains", "average"), best("gains", "median")),
        "Smoothing along frequency hurts": best("mask", width=3) - best("mask", height=2),
        "Smoothed gains need the mask": best("gains", width=3) - best("bare gains"),
        "Smooth the mask, not the magnitudes": best("mask", width=3) - best("magnitudes"),
        "The continuity penalty helps": penalised - nmf,
        "Post-smoothing beats the penalty": best("gains") - penalised,
    }


def beside(label: str, ours: Mapping, theirs: Mapping, spec: str = ".2f") -> str:
    """A row for each of the paper's entries: our figure at each ratio, and its own in brackets."""
    rows = []
    for key, published in theirs.items():
        cells = zip(RATIOS, ours[key], published, strict=True)
        rows.append(
            {label: str(key)} | {f"{r} dB": f"{a:{spec}} ({b:{spec}})" for r, a, b in cells}
        )
    return markdown(rows)


def causes(data: Data, paper: Trial, quick: bool) -> str:
    """From the paper's set-up to `supervised`, one change at a time, at 0 dB."""
    speech = data.training["speech"]
    halved = data._replace(training={**data.training, "speech": speech[::2]})
    sparse = {"nmf.sparsity": 3, "nmf.iterations": 30}
    long = changed(PAPER_SETUP, {"transform": {"window": 0.128}})
    steps = {
        "The paper's set-up, with half the speech": (halved, PAPER_SETUP, LADDER),
        "The paper's set-up, with sparse gains": (data, changed(PAPER_SETUP, sparse), LADDER),
        "128 ms frames": (data, long, LONG_LADDER),
        "128 ms frames, sparse gains": (data, changed(long, sparse), LONG_LADDER),
        "Supervised: 128 ms, sparse, magnitudes to the 1.4": (data, Setup({}, {}), LONG_LADDER),
        "Supervised, with restoring dictionaries": (
            data,
            Setup({}, {}, "interference"),
            LONG_LADDER,
        ),
    }
    rows = [_cause("The paper's set-up", paper, LADDER)]
    for name in tqdm(list(steps)[-2:] if quick else steps, "causes", disable=None):
        given, setup, ladder = steps[name]
        rows.append(_cause(name, Trial(given, setup), ladder))
    return markdown(rows)


def _cause(name: str, trial: Trial, ladder: Sequence[Variant]) -> dict[str, str]:
    means = (f"{scores.mean():.2f}" for scores in trial.scores(ladder, 0).values())
    shares = (f"{share:.0%}" for share in trial.confusion())
    columns = "NMF", "Mask", "Smoothed mask", "Smoothed gains", "Speech as piano", "Piano as speech"
    return {"Set-up": name, **dict(zip(columns, (*means, *shares), strict=True))}


def plot(ours: Figures) -> Figure:
    """The four steps at every ratio, and each smoother's gain over the plain mask at 0 dB."""
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    levels, *by_place = figure.subplots(1, 3)
    for figures, style in ((ours, "o-"), (PAPER, ":")):
        is_ours = figures is ours
        for colour, variant in enumerate(LADDER):
            label = str(variant) if is_ours else None
            levels.plot(RATIOS, figures[variant], style, color=f"C{colour}", label=label)
        for axes, place in zip(by_place, ("mask", "gains"), strict=True):
            for colour, smoother in enumerate(("median", "average", "hamming"), 4):
                shown = [v for v in PAPER if v[:3] == (place, smoother, 1)]
                gains = [
                    figures[v][RATIOS.index(0)] - figures[MASK][RATIOS.index(0)] for v in shown
                ]
                label = smoother if is_ours else None
                axes.plot([v.width for v in shown], gains, style, color=f"C{colour}", label=label)
            axes.set(title=f"Smoothing the {place}, at 0 dB", xlabel="frames", ylabel="gain (dB)")
    levels.set(title="Here (solid), the paper (dotted)", xlabel="speech over music (dB)")
    levels.set_ylabel("SNR of the speech (dB)")
    for axes in figure.axes:
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, "post-smoothing")
    options = parser.parse_args(argv)
    settle(parser, options)
    data = read_data(None if options.quick else options.corpus)
    paper = Trial(data, PAPER_SETUP)
    by_ratio = [paper.scores(PAPER, ratio) for ratio in tqdm(RATIOS, "tables", disable=None)]
    ours = {variant: [scores[variant].mean() for scores in by_ratio] for variant in PAPER}
    sections = {
        f"{title} (SNR in dB; the paper's in brackets)": beside("Variant", ours, table)
        for title, table in TABLES.items()
    }
    sections["Claims"] = beside("Claim", margins(ours), margins(PAPER), "+z.2f")
    sections[f"Causes, at 0 dB; mixtures: {len(data.pairs)}"] = causes(data, paper, options.quick)
    save_tables(sections, options.output / "tables.md", options.quick)
    save_figure(plot(ours), options.output / "post-smoothing.png")
