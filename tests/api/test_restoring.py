import pytest
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.io.stores.dictionaries import find_dictionary
from tests.takes import chord, with_bursts

RATE, SPAN = 8000, (0.9, 1.1)


@pytest.fixture(scope="module")
def noisy():
    return torch.from_numpy(with_bursts(chord(), RATE, SPAN).T).float()


def restore(audio, **options):
    return kamtorch.restore(audio, RATE, **{"method": "v1", **options})


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_shape_and_dtype_stay_and_only_the_region_changes(noisy, dtype):
    for audio, regions in ((noisy[0], [SPAN]), (noisy, [SPAN]), (noisy[None], [[SPAN]])):
        audio = audio.to(dtype)
        restored = restore(audio, regions=regions)
        assert (restored.shape, restored.dtype) == (audio.shape, dtype)
        changed = (restored != audio).nonzero()[:, -1] / RATE
        assert 0.89 <= changed.min() < changed.max() <= 1.11


def test_each_item_of_a_batch_has_its_own_regions(noisy):
    restored = restore(torch.stack([noisy, noisy]), regions=[[], [SPAN]])
    assert torch.equal(restored[0], noisy)
    torch.testing.assert_close(restored[1], restore(noisy, regions=[SPAN]))


def test_restoring_equals_detecting_and_then_repairing(noisy):
    regions = kamtorch.detect(noisy, RATE, method="v1")
    assert any(start < 1 < end for start, end in regions)
    torch.testing.assert_close(restore(noisy), restore(noisy, regions=regions))


def test_strength_scales_what_is_removed(noisy):
    full, gentle = (noisy - restore(noisy, regions=[SPAN], strength=share) for share in (1, 0.25))
    assert full.abs().max() > 0.1
    torch.testing.assert_close(gentle, full / 4)


def test_the_callers_dictionary_keeps_its_precision(noisy):
    dictionary = find_dictionary("cough")
    restore(noisy.double(), interference=dictionary)
    assert dictionary.templates.dtype == torch.float32


def test_higher_sensitivity_flags_more(noisy):
    found = (kamtorch.detect(noisy, RATE, method="v1", sensitivity=level) for level in (0, 1))
    least, most = (sum(end - start for start, end in regions) for regions in found)
    assert least < most


def test_gradients_reach_a_long_input():
    audio = torch.from_numpy(chord(34, RATE, 1).T).float().requires_grad_()
    (audio - restore(audio, regions=[(20, 20.2)])).square().sum().backward()
    assert audio.grad.isfinite().all()
    assert audio.grad.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regions": [(5, 6)]}, "outside the recording"),
        ({"regions": [(1, 0.5)]}, "start first"),
        ({"regions": (0.9, 1.1)}, "not a region"),
        ({"strength": 1.5}, "strength is 1.5"),
        ({"sensitivity": -1}, "sensitivity is -1"),
        ({"interference": "sneezle"}, "unknown interference"),
        ({"method": "v9"}, "unknown method"),
    ],
)
def test_bad_options_are_named(noisy, options, cause):
    with pytest.raises(KamtorchError, match=cause):
        restore(noisy, **options)


def test_a_batch_needs_one_list_an_item(noisy):
    with pytest.raises(KamtorchError, match="one list an item"):
        restore(torch.stack([noisy, noisy]), regions=[[SPAN]])
