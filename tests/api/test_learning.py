import pytest
import torch

import kamtorch
from kamtorch import KamtorchError


def tone(frequency, rate):
    return torch.sin(2 * torch.pi * frequency * torch.arange(rate // 2) / rate), rate


def test_each_example_gets_a_template_whatever_its_rate_and_level():
    quiet, rate = tone(3000, 16000)
    dictionary = kamtorch.learn([tone(1000, 8000), (1e-3 * quiet, rate)], nmf={"rank": 2})
    peaks = dictionary.frequencies[dictionary.templates.argmax(0)]
    assert sorted(peaks.tolist()) == pytest.approx([1000, 3000], abs=50)


@pytest.mark.parametrize(
    ("examples", "cause"),
    [
        ([], "nothing to learn"),
        ([(torch.zeros(800), 8000)], "nothing to learn"),
        ([(torch.full((800,), torch.nan), 8000)], "NaN"),
        ([(torch.ones(800), 0)], "sample rate"),
    ],
)
def test_bad_examples_are_refused(examples, cause):
    with pytest.raises(KamtorchError, match=cause):
        kamtorch.learn(examples)
