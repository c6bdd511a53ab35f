"""Choose what the paper leaves open, on mixtures of held-out training clips."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from kamtorch.papers.post_smoothing.published import MASK, SMOOTHED_GAINS, Variant
from kamtorch.papers.post_smoothing.recordings import Data
from kamtorch.papers.post_smoothing.trials import Setup, Trials, paper_setup
from kamtorch.sweep.tables import markdown

# The music's weight over the speech's in the two penalised columns of the paper's Table 1. The
# weights themselves depend on a signal level that the paper does not give.
_WEIGHT_RATIOS = {"equal continuity": 1, "music continuity": 100}


class Search(NamedTuple):
    """The values to try, and the decibels of speech over music at which they are compared."""

    to_learn: Sequence[int] = (10, 20, 40, 80)
    to_separate: Sequence[int] = (25, 75, 200)
    music_weights: Sequence[float] = (0.001, 0.01, 0.1, 1, 10)
    ratios: Sequence[int] = (0, 10, 20)


QUICK_SEARCH = Search((2, 8), (5,), (0.01, 0.1), (0,))


def choose(trials: Trials, data: Data, search: Search) -> tuple[Setup, dict[str, str]]:
    """The best set-up, and the tables that show the choice, by title.

    Args:
        trials: Scores the candidates.
        data: Only its training clips are used.
        search: The candidates.
    """
    held_out = data.held_out()

    def mean_snr(setup: Setup, *variants: Variant) -> float:
        by_ratio = [trials.scores(held_out, setup, variants, ratio) for ratio in search.ratios]
        return float(np.mean([list(scores.values()) for scores in by_ratio]))

    # The plain mask and the smoothed one count alike, so that the choice favours neither.
    by_counts = {
        counts: mean_snr(paper_setup(*counts), MASK, SMOOTHED_GAINS)
        for counts in product(search.to_learn, search.to_separate)
    }
    best_counts = max(by_counts, key=by_counts.__getitem__)
    setup = paper_setup(*best_counts)
    count_rows = [
        {"Iterations to learn": str(n)}
        | {
            f"{m} to separate": _marked(by_counts[n, m], (n, m) == best_counts)
            for m in search.to_separate
        }
        for n in search.to_learn
    ]

    continuity, weight_rows = {}, []
    for place, ratio in _WEIGHT_RATIOS.items():
        weights = {x: {"speech": x / ratio, "music": x} for x in search.music_weights}
        by_weight = {
            x: mean_snr(setup._replace(continuity={place: pair}), Variant(place))
            for x, pair in weights.items()
        }
        best = max(by_weight, key=by_weight.__getitem__)
        continuity[place] = weights[best]
        cells = {f"{x:g}": _marked(figure, x == best) for x, figure in by_weight.items()}
        weight_rows.append({"The music's weight": f"For {place}"} | cells)
    return setup._replace(continuity=continuity), {
        "Iterations, by mean SNR on train": markdown(count_rows),
        "Continuity weights, by mean SNR on train": markdown(weight_rows),
    }


def _marked(figure: float, is_chosen: bool) -> str:
    return f"{figure:.2f}" + " (chosen)" * is_chosen
