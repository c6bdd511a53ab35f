"""Figure 9 and its tables, from the scores of the songs. Intervals are clustered by song."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from kamtorch.metrics.intervals import Interval, mean_interval
from kamtorch.papers.kernel_additive.songs import CHANGES, ITERATED, PASSES, RIVALS, Song
from kamtorch.papers.sources import verdict
from kamtorch.sweep.tables import markdown

_PRINTED, _BASELINE = "vocals-paper", "repet-sim"


def lead(songs: Sequence[Song], higher: str, lower: str, after: int | None = None) -> Interval:
    """How far one method's SDR lies above another's, excerpt by excerpt.

    Args:
        songs: Those that lack the `higher` method are left out.
        higher: A method, or one of `CHANGES`.
        lower: Another.
        after: The passes of the `higher` method, in place of its own number.
    """

    def gaps(song: Song) -> np.ndarray:
        ours = song[higher]["below_oracle"] if after is None else song[higher]["by_pass"][after - 1]
        return np.subtract(ours, song[lower]["below_oracle"])

    return _over_songs([song for song in songs if higher in song], gaps)


def _over_songs(songs: Sequence[Song], values: Callable[[Song], np.ndarray]) -> Interval:
    named = [(x, str(place)) for place, song in enumerate(songs) for x in values(song)]
    return mean_interval([x for x, _ in named], [name for _, name in named])


def _methods(songs: Sequence[Song]) -> dict[str, np.ndarray]:
    """Each method's SDR less the oracle's, for all its excerpts; the best median first."""
    names = [name for name in songs[0] if name not in CHANGES]
    found = {x: np.concatenate([s[x]["below_oracle"] for s in songs if x in s]) for x in names}
    return dict(sorted(found.items(), key=lambda item: -np.median(item[1])))


def _mean(songs: Sequence[Song], name: str, figure: str) -> np.ndarray:
    return np.array([song[name][figure] for song in songs if name in song]).mean(0)


def tables(songs: Sequence[Song]) -> dict[str, str]:
    """All the tables in Markdown, by title."""
    methods = _methods(songs)
    count = len(methods[_BASELINE])
    medians = [
        {
            "Method": name,
            f"Median of {count} excerpts": f"{np.median(values):.1f}"
            + f" (of {len(values)})" * (len(values) < count),
            "Range": f"{min(values):.1f} to {max(values):.1f}",
            f"Lead over {_BASELINE}": f"{lead(songs, name, _BASELINE):.2f}" * (name != _BASELINE),
        }
        for name, values in methods.items()
    ]
    claims = [
        {"Claim": f"{higher} above {lower}", "Lead": f"{gap:.2f}", "Verdict": verdict(gap)}
        for higher in (_PRINTED, "vocals-authors", "vocals")
        for lower in RIVALS
        for gap in [lead(songs, higher, lower)]
    ]
    passes = range(1, PASSES + 1)
    leads = [
        {"Passes": name} | {str(n): f"{lead(songs, name, _BASELINE, n):.2f}" for n in passes}
        for name in ITERATED
    ]
    plain = []
    for name in ITERATED:
        cells = zip(passes, _mean(songs, name, "plain"), _mean(songs, name, "level"), strict=True)
        plain.append({"Passes": name} | {str(n): f"{a:z.2f} ({b:+z.1f})" for n, a, b in cells})
    steps = {"No voice below 100 Hz": "vocals-paper-100", "The script's kernels": "vocals-authors"}
    changes = [
        {"Change": title, f"Lead over {_PRINTED}": f"{lead(songs, name, _PRINTED, PASSES):.2f}"}
        for title, name in (steps | {name: name for name in CHANGES}).items()
    ]
    return {
        "Figure 9: SDR less the oracle's": markdown(medians),
        "Claims": markdown(claims),
        f"By pass: lead over {_BASELINE}": markdown(leads),
        "By pass: plain SDR (level over the true voice)": markdown(plain),
        f"Changes to the printed set-up, after {PASSES} passes": markdown(changes),
    }


def plot(songs: Sequence[Song]) -> Figure:
    """The box plot, and each iterated method's lead after each pass."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    methods = _methods(songs)
    left.boxplot(list(methods.values()), tick_labels=list(methods), orientation="horizontal")
    left.set(title="Figure 9", xlabel="SDR less the oracle's (dB)")
    left.invert_yaxis()
    passes = range(1, PASSES + 1)
    for place, name in enumerate(ITERATED):
        means, margins = zip(*(lead(songs, name, _BASELINE, n) for n in passes), strict=True)
        apart = np.add(passes, 0.06 * (place - 1.5))  # so that the bars do not hide each other
        right.errorbar(apart, means, np.nan_to_num(margins), fmt="o-", label=name)
    right.axhline(0, color="0.6", zorder=0)
    right.set(title="Means and 95% intervals", xlabel="passes", ylabel=f"SDR over {_BASELINE} (dB)")
    right.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
