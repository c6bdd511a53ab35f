import pytest
import torch

from kamtorch.ops.nmf import kl_divergence
from kamtorch.stages import NMF, CoarseToFineNMF, Dictionary, Grid, SemiSupervisedNMF, TwoStateHMM
from kamtorch.stages.detection.base import Detection
from kamtorch.stages.factorisation.decomposition import Activity, CalmStart, Decomposition
from kamtorch.stages.factorisation.nmf import Factors

GRID = Grid(torch.arange(40.0), frame_rate=10, bin_width=1)


def test_activity_is_measured_against_the_valid_frames_alone():
    music, noise = torch.tensor([[[[7.0, 6, 1, 99]]], [[[1.0, 2, 7, 99]]]])
    parts = Decomposition(Factors(None, music), Factors(None, noise))
    scores = Activity(quantile=0.5, floor=0.25)(parts, GRID, torch.tensor([[1, 1, 1, 0]]).bool())
    # The median is 2 and the mean level 8, so the reference is 2 + 8 / 4.
    torch.testing.assert_close(scores[0, :3].exp(), torch.tensor([1, 2, 7]) / 4)


def test_a_calm_start_keeps_a_noise_out_of_the_musics_templates():
    notes = torch.eye(40)[:, [5, 12, 20]] + 0.01
    music = notes @ torch.rand(3, 100)
    mixture = music.clone()
    mixture[:, 40:50] += 0.2 * torch.linspace(0.5, 1.5, 40)[:, None]  # not quite the template
    dictionary = Dictionary(torch.ones(40, 1), GRID.frequencies)
    activity = Activity(quantile=0.6, floor=0.02)
    errors = []
    for start in (None, CalmStart(nmf=NMF(rank=3, iterations=10), activity=activity, sharpness=4)):
        stage = SemiSupervisedNMF(dictionary=dictionary, nmf=NMF(rank=8), start=start, iterations=2)
        errors.append((stage(mixture[None, None], GRID).music.spectrogram() - music).norm())
    assert errors[1] < errors[0] / 2


def test_further_iterations_continue_the_same_fit():
    magnitude = torch.rand(2, 2, 40, 30)
    dictionary = Dictionary(torch.rand(40, 2), GRID.frequencies)
    stages = [
        SemiSupervisedNMF(dictionary=dictionary, nmf=NMF(rank=3, iterations=9 - n), iterations=n)
        for n in (0, 5)
    ]
    torch.testing.assert_close(*(stage(magnitude, GRID) for stage in stages), rtol=1e-3, atol=1e-5)


def test_coarse_to_fine_without_pooling_is_the_plain_fit():
    magnitude = torch.rand(2, 2, 40, 30)
    common = {"dictionary": Dictionary(torch.rand(40, 2), GRID.frequencies), "nmf": NMF(rank=3)}
    coarse = CoarseToFineNMF(duration=0, bandwidth=0, lowest=10, refinements=2, **common)
    plain = SemiSupervisedNMF(iterations=2, **common)
    torch.testing.assert_close(
        coarse(magnitude, GRID), plain(magnitude, GRID), rtol=1e-3, atol=1e-5
    )


@pytest.mark.parametrize("lowest", [10, 1000])
def test_a_coarse_fit_is_a_far_better_start_than_a_random_one(lowest):
    notes = torch.rand(40, 3) ** 4 + 0.01
    music = (notes @ torch.rand(3, 20) ** 4).repeat_interleave(3, 1)[None, None, :, :-1]
    dictionary = Dictionary(torch.ones(40, 1), GRID.frequencies)
    pooling = {"duration": 0.3, "bandwidth": 4, "lowest": lowest}
    stages = (
        CoarseToFineNMF(dictionary=dictionary, nmf=NMF(rank=3), refinements=3, **pooling),
        SemiSupervisedNMF(dictionary=dictionary, nmf=NMF(rank=3, iterations=3)),
    )
    fits = (sum(part.spectrogram() for part in stage(music, GRID)) for stage in stages)
    coarse, random = (kl_divergence(music, fit) for fit in fits)
    assert coarse < random / 3


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "......xxxxx..."),  # the blip does not pay for two switches, and the dip saves none
        ({"switch_cost": 0}, "..x...xx.xx..."),
        ({"lead": 0.1, "decay": 0.2}, ".....xxxxxxxx."),
        ({"sensitivity": 0, "spread": 2}, ".............."),
    ],
)
def test_the_hmm_decodes_runs(settings, expected):
    scores = torch.tensor([[0.0, 0, 2, 0, 0, 0, 3, 3, 0, 3, 3, 0, 0, 0]])
    flags = TwoStateHMM(**{"threshold": 1, "switch_cost": 0.1, **settings})(scores, GRID)
    assert "".join(".x"[flag] for flag in flags[0].tolist()) == expected


def test_a_frame_owns_the_samples_around_its_centre():
    detection = Detection(torch.tensor([[True, False, True]]), None, first_centre=0, hop=4)
    assert detection.sample_flags(12)[0].nonzero().flatten().tolist() == [0, 1, 6, 7, 8, 9]
