"""Find the other places where one marked noise is heard."""

import torch

from kamtorch.ops.median import quantiles
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.features.recurrence import around
from kamtorch.stages.survey.levels import BandLevels
from kamtorch.stages.survey.repeats import peaks

_LEAST_LIFT = 3 / DECIBELS  # a smaller rise of the floor says nothing about a noise
_CHANCE_SHARE = 0.9  # of a band's frames; a lift that no more stay below is the music's own
_GAINS = (-1.4, 0.0, 1.4)  # nepers; a noise that comes again may be 6 dB softer or louder


def similar_noises(
    levels: BandLevels, start: int, stop: int, least: float
) -> list[tuple[int, float]]:
    """Where the noise in these frames comes again, and how alike it is there, from `least` to 1.

    The noise is what the floor has over the seconds around. At every other place, it predicts a
    lift of that place's own floor, which is compared with the lift that is there.
    """
    usual = around(levels.floor[None], levels.sounding[None])[0]
    lift = (levels.floor - usual).clamp(min=0)
    # The music's own lifts would count as part of the example, and against every match.
    chance = quantiles(lift, (_CHANCE_SHARE,), 0)[0].clamp(min=_LEAST_LIFT / 2)
    own = lift[start:stop]
    is_noise = own > chance.clamp(min=_LEAST_LIFT)
    noise = (usual[start:stop] + own.expm1().log()).where(is_noise, -torch.inf)
    places, lift = len(lift) - len(noise) + 1, (lift - chance).relu()
    weights = chance**-2  # bands in which the music itself moves the floor say little
    weights = weights / weights.max()
    best = lift.new_zeros(places)
    for gain in _GAINS:
        shared, total = torch.zeros_like(best), torch.zeros_like(best)
        for offset, cells in enumerate(noise + gain):
            seen, background = (x[offset : offset + places] for x in (lift, usual))
            expected = ((cells - background).clamp(max=30).exp().log1p() - chance).relu()
            shared += (seen * expected) @ weights
            total += (seen.square() + expected.square()) @ weights
        best = best.maximum(2 * shared / (total + len(noise) * _LEAST_LIFT**2))
    return [(place, float(best[place])) for place in peaks(best, len(noise), least)]
