from itertools import groupby

import pytest
import torch

from kamtorch.stages.detection.hysteresis import hysteresis


def runs(flags):
    groups = groupby(range(len(flags)), flags.__getitem__)
    return [list(frames) for is_set, frames in groups if is_set]


def slowly(low, high, valid, least, margins):
    inside = [(x or y) and z for x, y, z in zip(low, high, valid, strict=True)]
    kept = [frame for run in runs(inside) if len(run) >= least for frame in run]
    near = {frame + step for frame in kept for step in range(-margins[0], margins[1] + 1)}
    regions = runs([frame in near and is_valid for frame, is_valid in enumerate(valid)])
    return [x for run in regions if any(high[y] and y in kept for y in run) for x in run]


@pytest.mark.parametrize("least", [0, 1, 2, 4])
@pytest.mark.parametrize("margins", [(0, 0), (1, 3)])
def test_hysteresis_equals_a_loop_over_the_runs(least, margins):
    draws = torch.rand(3, 4, 200, generator=torch.Generator().manual_seed(0))
    low, high, valid = draws[0] < 0.4, draws[1] < 0.06, draws[2] < 0.95
    found = hysteresis(low, high, valid, least, margins)
    assert found.any()
    for flags, *row in zip(found, low.tolist(), high.tolist(), valid.tolist(), strict=True):
        assert flags.nonzero()[:, 0].tolist() == slowly(*row, least, margins)
