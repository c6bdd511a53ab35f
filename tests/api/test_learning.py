import pytest
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.io.stores.dictionaries import save_dictionary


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
        ([torch.ones(800)], "pairs"),
        ((torch.ones(2, 800), 8000), "pairs"),
        (None, "pairs"),
    ],
)
def test_bad_examples_are_refused(examples, cause):
    with pytest.raises(KamtorchError, match=cause):
        kamtorch.learn(examples)


def test_a_plain_dictionary_separates_as_one_learned_for_that_does(tmp_path):
    time = torch.arange(8000) / 8000
    examples = {
        "low": torch.sin(2 * torch.pi * 400 * time),
        "high": torch.sin(2 * torch.pi * 440 * time),
    }
    results = []
    for preset in (None, "source"):
        for name, audio in examples.items():
            save_dictionary(
                kamtorch.learn([(audio, 8000)], preset=preset, nmf={"rank": 2}), tmp_path / name
            )
        sources = {name: tmp_path / name for name in examples}
        results.append(
            kamtorch.separate(sum(examples.values()), 8000, method="supervised", sources=sources)
        )
    torch.testing.assert_close(*results)
    assert (results[0]["low"] - examples["low"]).norm() < 0.2 * examples["low"].norm()
