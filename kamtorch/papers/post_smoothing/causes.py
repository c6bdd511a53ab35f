"""What each part of the set-up is worth: one change at a time."""

from typing import NamedTuple

from kamtorch.metrics.intervals import mean_interval
from kamtorch.papers.post_smoothing.published import MASK, SMOOTHED_GAINS, Variant
from kamtorch.papers.post_smoothing.recordings import Data
from kamtorch.papers.post_smoothing.trials import Setup, Trials
from kamtorch.papers.random_start import RANDOM_START
from kamtorch.sweep.tables import markdown

_RATIOS = (0, 20)  # decibels of speech over music
_LITTLE = 18 / 540  # the corpus's training utterances over the paper's
#: `supervised`'s own smoother, whose frames lie 32 ms apart.
_LONG_GAINS = Variant("gains", "hamming", 1, 5)


class Change(NamedTuple):
    """A set-up with its data, and the variant that stands for smoothed gains in it."""

    data: Data
    setup: Setup
    smoothed: Variant = SMOOTHED_GAINS


def of_the_paper(data: Data, chosen: Setup) -> dict[str, Change]:
    """The `chosen` set-up first, then each change to it."""
    longer = chosen.changed(None, {"nmf.iterations": 2 * chosen.separating["nmf.iterations"]})
    flat = chosen.changed(None, {"nmf._target_": "kamtorch.stages.NMF"})
    return {
        "As chosen": Change(data, chosen),
        "Twice the iterations to separate": Change(data, longer),
        "The gains start flat": Change(data, flat),
        "A thirtieth of the training speech": Change(data.with_less_speech(_LITTLE), chosen),
        "The piano an octave higher": Change(data.with_higher_piano(), chosen),
    }


def of_supervised(data: Data, chosen: Setup) -> dict[str, Change]:
    """`supervised` first, then with what helped the paper's set-up, which is `chosen`."""
    learning, separating = (
        {"nmf._target_": RANDOM_START, "nmf.iterations": settings["nmf.iterations"]}
        for settings in (chosen.learning, chosen.separating)
    )
    setups = {
        "As released": Setup({}, {}),
        "With the chosen counts and random start": Setup(learning, separating),
        "With restoring dictionaries": Setup({}, {}, "interference"),
    }
    return {name: Change(data, setup, _LONG_GAINS) for name, setup in setups.items()}


def table(trials: Trials, changes: dict[str, Change]) -> str:
    """The mask's SNR with its paired difference from the first row, and what smoothing adds."""
    rows = {name: {"Set-up": name} for name in changes}
    for ratio in _RATIOS:
        first = None
        for name, (data, setup, smoothed) in changes.items():
            scores = trials.scores(data, setup, (MASK, smoothed), ratio)
            mask, cell = scores[str(MASK)], f"{scores[str(MASK)].mean():.2f}"
            if first is None:
                first = mask
            else:
                cell += f" ({mean_interval(list(mask - first), data.utterances):.2f})"
            gain = mean_interval(list(scores[str(smoothed)] - mask), data.utterances)
            rows[name] |= {f"Mask, {ratio} dB": cell, f"Smoothing adds, {ratio} dB": f"{gain:.2f}"}
    return markdown(list(rows.values()))
