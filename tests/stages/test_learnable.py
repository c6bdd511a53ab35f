import pytest
import torch
from torch import nn

import kamtorch
from kamtorch.io.stores.dictionaries import load_dictionary, save_dictionary
from kamtorch.ops.filters import gaussian_blur
from kamtorch.stages import (
    Dictionary,
    Grid,
    KNNKernel,
    NeighbourMean,
    RatioMask,
    SoftKernel,
    SoftMask,
    SoftMedian,
    choose_parameters,
    learned_state,
    load_learned,
    softened,
)

RATE = 4000
MARKED = kamtorch.region_mask([(0.4, 0.5)], RATE, RATE)


@pytest.mark.parametrize(
    "stages",
    [
        lambda x: {"kernel": KNNKernel(k=5, smoothing=x(12.0)), "estimator": NeighbourMean()},
        lambda x: {"kernel": KNNKernel(k=5, exponent=x(0.7)), "estimator": NeighbourMean()},
        lambda x: {
            "kernel": KNNKernel(k=5, weighting=x([1, 0.5, 2])),
            "estimator": NeighbourMean(),
        },
        lambda x: {"estimator": NeighbourMean(temperature=x(0.3))},
        lambda x: {"estimator": SoftMedian(temperature=x(0.3))},
        lambda x: {
            "kernel": SoftKernel(pool=KNNKernel(k=9), k=4, temperature=x(0.3)),
            "estimator": SoftMedian(),
        },
        lambda x: {"mask": SoftMask(exponent=x(1.5))},
        lambda x: {"mask": RatioMask(exponent=x(1.5)), "against": "interference"},
    ],
)
def test_a_setting_as_a_parameter_gives_the_same_audio_and_the_true_gradient(stages):
    audio = torch.randn(1, 1, RATE, dtype=torch.float64) * (torch.arange(RATE) > 600)
    model = kamtorch.load("v1", sample_rate=RATE, interference="cough")

    def energy(as_setting):
        for name, stage in stages(as_setting).items():
            setattr(model, name, stage)
        return model.double()(audio, MARKED).square().sum()

    plain = energy(lambda value: value)
    learned = energy(lambda value: nn.Parameter(torch.tensor(value, dtype=torch.float64)))
    (parameter,) = model.parameters()
    (gradient,) = torch.autograd.grad(learned, parameter)
    above, below = (energy(lambda _, by=by: parameter.detach() * by) for by in (1 + 1e-6, 1 - 1e-6))
    assert float(learned.detach()) == pytest.approx(float(plain), rel=1e-9)
    slope = float((gradient * parameter.detach()).sum())
    assert (
        float(above - below) / 2e-6 == pytest.approx(slope, rel=1e-3, abs=1e-5) and gradient.any()
    )


def test_a_blur_too_narrow_to_act_can_still_grow():
    sigma = torch.tensor(0.15, requires_grad=True)
    assert torch.autograd.grad(gaussian_blur(torch.eye(3), sigma, -1)[0, 1], sigma)[0] > 0


def test_a_weighting_scales_each_frequency_by_its_gain():
    grid = Grid(torch.tensor([0, 62.5, 1000, 16_000, 20_000]), 1, 1)
    rows = KNNKernel(k=1, weighting=[2, 3, 5]).embed(torch.ones(1, 1, 5, 1), grid)
    assert rows.flatten().tolist() == pytest.approx([2, 2, 3, 5, 5])
    with pytest.raises(kamtorch.KamtorchError, match="two or more gains"):
        KNNKernel(k=1, weighting=2)


def test_a_soft_masks_exponent_raises_both_parts():
    assert SoftMask(exponent=2)(
        torch.tensor([4.0, 1, 0]), torch.tensor([1.0, 2, 0])
    ).tolist() == pytest.approx([0.1, 1, 1])


@pytest.mark.parametrize("name", ["v3", "nmf", "prop01"])
def test_learned_settings_stay_in_range_and_carry_over_to_a_plain_model(name):
    model, audio = kamtorch.load(name, sample_rate=RATE), torch.randn(1, 1, RATE)
    before = model(audio, MARKED)
    optimiser = torch.optim.Adam(choose_parameters(model), lr=0.1)
    torch.testing.assert_close(model(audio, MARKED), before, atol=2e-2, rtol=0)
    with softened(model):
        model(audio, MARKED).square().sum().backward()
    optimiser.step()
    state, plain = learned_state(model), kamtorch.load(name, sample_rate=RATE)
    assert all(x.min() >= 0 for path, x in state.items() if not path.startswith("detector"))
    load_learned(plain, state)
    torch.testing.assert_close(plain(audio, MARKED), model(audio, MARKED), atol=1e-3, rtol=0)
    assert not plain(audio, MARKED).allclose(before, atol=2e-2)


def test_a_setting_that_cannot_move_or_is_out_of_range_is_refused():
    with pytest.raises(kamtorch.KamtorchError, match=r"smoothing is 0\.0, which has no gradient"):
        choose_parameters(KNNKernel(k=3), ["smoothing"])
    with pytest.raises(kamtorch.KamtorchError, match=r"exponent is 9\.0"):
        load_learned(KNNKernel(k=3), {"exponent": torch.tensor(9.0)})


def test_a_negative_template_counts_as_zero_in_use_and_on_disk(tmp_path):
    grid = Grid(torch.tensor([0.0, 1, 2]), 1, 1)
    dictionary = Dictionary(nn.Parameter(torch.tensor([[1.0], [-1], [3]])), grid.frequencies)
    save_dictionary(dictionary, tmp_path / "a.npz")
    for each in (dictionary, load_dictionary(tmp_path / "a.npz")):
        assert each(grid).flatten().tolist() == [0.25, 0, 0.75]
    dictionary.templates.data.fill_(torch.nan)
    with pytest.raises(kamtorch.KamtorchError, match="not saved"):
        save_dictionary(dictionary, tmp_path / "a.npz")
