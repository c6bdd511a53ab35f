"""Find applause in a recording's levels: seconds of loud sound with no pitch."""

import numpy as np

from kamtorch.ops.filters import running_mean
from kamtorch.regions import Region
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.survey.record import Survey

_CLAPS = slice(8, 32)  # the bands from 500 Hz to 5 kHz
_CENTRE = slice(14, 26)  # from 1 to 3 kHz, where claps are loudest
_TREBLE = slice(36, 42)  # from 7 to 11 kHz, where cymbals are
_REACH = 10  # frames on each side that are averaged, half a second
_CONTRAST = 3.5 / DECIBELS  # energy over floor; applause has about 2 dB, and music more than 4
_OVER_QUIET = 15 / DECIBELS  # over the recording's quietest moments
_OVER_TREBLE = 3 / DECIBELS
_QUIET_SHARE = 0.02
_SHORTEST = 2.5  # seconds; no cough rings so long
_CONFIDENCE = 0.9  # a roll on a side drum can pass the same tests


def applause_in(survey: Survey) -> list[Region]:
    """The stretches of full applause. Their first and last claps may lie outside."""
    levels = survey.levels
    if not len(levels.energy) or not levels.sounding.any():
        return []
    energy, floor = (running_mean(x.T, _REACH).T for x in levels)
    # The third highest band, since a whistle may stand out of the applause.
    is_unpitched = (energy - floor)[:, _CLAPS].topk(3).values[:, -1] < _CONTRAST
    centre, treble = (floor[:, bands].mean(-1) for bands in (_CENTRE, _TREBLE))
    quiet = levels.floor[levels.sounding][:, _CENTRE].mean(-1).quantile(_QUIET_SHARE)
    flags = is_unpitched & (centre > quiet + _OVER_QUIET) & (centre > treble + _OVER_TREBLE)
    runs = np.flatnonzero(np.diff(flags.cpu().numpy(), prepend=False, append=False)).reshape(-1, 2)
    return [
        Region(
            survey.seconds(start), survey.seconds(stop - 1), confidence=_CONFIDENCE, kind="applause"
        )
        for start, stop in runs.tolist()
        if survey.seconds(stop - start) >= _SHORTEST
    ]
