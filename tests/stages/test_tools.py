"""The repair tools as modules, and their parts against slow references."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch

from kamtorch import Region
from kamtorch.building import build
from kamtorch.ops.filters import running_mean, widening_mean
from kamtorch.ops.regression import solve_toeplitz
from kamtorch.stages import Box
from kamtorch.stages.repair.noise import white_noise
from kamtorch.stages.repair.prediction import prediction_filter
from kamtorch.stages.repair.room_tone import Surroundings

RATE = 8000
REGIONS = [Region(0.4, 0.45, low=980, high=1060), Region(0.5, 0.9, high=120)]


def run(name, audio, items):
    tool = build("method/tools", name, {}, sample_rate=RATE)[name].double()
    boxes = [Box.of(REGIONS[item], [], RATE, audio) for item in items]
    quiet = torch.randn(2, 3, 2, 4800, generator=torch.Generator().manual_seed(1)).double()[items]
    reference = Surroundings(0.001 * quiet, 0.001 * quiet[:, 0]) if name == "room-tone" else None
    return tool(audio[items], Box(*map(torch.cat, zip(*boxes, strict=True))), reference)


@pytest.mark.parametrize("name", ["attenuate", "interpolate", "room-tone", "keep"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_tool_is_batched_and_has_a_finite_gradient(name, level):
    audio = 0.01 * torch.randn(2, 2, 12_000, dtype=torch.float64)
    audio[0, :, 3400:3404] += 1
    audio[1, 0, 5000:5020] -= 1
    audio = (level * audio).requires_grad_()
    together = run(name, audio, [0, 1])
    torch.testing.assert_close(together, torch.cat([run(name, audio, [x]) for x in (0, 1)]))
    together.square().sum().backward()
    assert audio.grad.isfinite().all() and (not level or audio.grad.flatten(1).any(1).all())


def test_the_prediction_filter_is_levinsons():
    signal = scipy.signal.lfilter([1], [1, -1.2, 0.7], np.random.default_rng(0).normal(size=900))
    correlation = np.correlate(signal, signal, "full")[899:]
    expected = -scipy.linalg.solve_toeplitz(correlation[:20], correlation[1:21])
    taps = prediction_filter(torch.from_numpy(signal), 20)
    np.testing.assert_allclose(taps, [1, *expected], atol=1e-7)


def test_the_noise_is_white_and_depends_only_on_its_place():
    first, later = white_noise(torch.tensor([-100, 400]), torch.arange(3), 50_000)
    assert first[:, 500:].equal(later[:, :-500])
    rows = torch.cat([first[:, 1:], first[:, :-1]])
    torch.testing.assert_close(rows @ rows.T / 50_000, torch.eye(6), atol=0.02, rtol=0)


def test_the_running_means_are_those_of_a_loop():
    values = torch.rand(2, 300)
    expected = torch.stack([values[:, max(x - 3, 0) : x + 4].mean(1) for x in range(300)], 1)
    torch.testing.assert_close(running_mean(values, 3), expected)
    torch.testing.assert_close(widening_mean(values, 0.01, 3), expected)
    ramp = torch.arange(3000.0)[None]
    torch.testing.assert_close(
        widening_mean(ramp, 0.05, 1)[:, 2:2700], ramp[:, 2:2700], rtol=0.02, atol=0
    )


@pytest.mark.parametrize("places", [[[2, 3, 4, 5], [7, 8, -1, -1]], [[0, 1, 5, 30], [-1] * 4]])
@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_toeplitz_system_is_solved_as_a_dense_one(places, has_gradient):
    column, target = 0.6 ** torch.arange(6.0).double().expand(2, -1), torch.randn(2, 4).double()
    solved = solve_toeplitz(column, target.requires_grad_(has_gradient), torch.tensor(places))
    dense = torch.from_numpy(scipy.linalg.toeplitz(np.pad(column[0], (0, 30))))
    for own, right, result in zip(places, target, solved, strict=True):
        real = [place for place in own if place >= 0]
        torch.testing.assert_close(dense[real][:, real] @ result[: len(real)], right[: len(real)])
        assert not result[len(real) :].any()
