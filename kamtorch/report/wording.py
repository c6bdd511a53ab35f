"""Say what a repair achieved, in the same words on both pages."""

from kamtorch.regions import Region

_LEVEL = 1.5  # decibels; the floor wanders this much by itself, so less is not worth a figure


def achieved(region: Region) -> str:
    """How far the noise fell and what is left. Empty if the repair was not measured.

    >>> achieved(Region(1, 2, reduction=14.2, residual=-3.4))
    'The noise fell by 14 dB, to 3 dB below its surroundings.'
    """
    if region.tool == "keep":
        return "Other repairs leave this box as it was played."
    if region.reduction is None:
        return ""
    fall = round(region.reduction)
    # Filling a dropout raises the level.
    change = f"The noise fell by {fall} dB" if fall >= 0 else f"The level rose by {-fall} dB"
    if region.residual is None:
        return f"{change}."
    if abs(region.residual) < _LEVEL:
        return f"{change}, to the level of its surroundings."
    side = "above" if region.residual > 0 else "below"
    return f"{change}, to {abs(region.residual):.0f} dB {side} its surroundings."
