"""From frames to regions, by two thresholds, a least length and a margin."""

from torch import Tensor

from kamtorch.ops.flags import count_around, dilate, runs_holding


def hysteresis(
    over_low: Tensor, over_high: Tensor, valid: Tensor, least: int, margins: tuple[int, int]
) -> Tensor:
    """Flag the runs that pass the low threshold, and somewhere the high one.

    Args:
        over_low: Flags `(batch, frames)` for the frames that pass the low threshold.
        over_high: The same for the high threshold.
        valid: The same for the frames that may belong to a region.
        least: A run of fewer frames is dropped.
        margins: Frames added before and after each run. Runs that then touch are one region.
    """
    inside, further = (over_low | over_high) & valid, max(least - 1, 0)
    inside = dilate(count_around(inside, 0, further) > further, 0, further)
    return runs_holding(dilate(inside, *margins) & valid, over_high & inside)
