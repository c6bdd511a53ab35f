import pytest
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.inference.separation import BLOCK, separate_blocks
from kamtorch.io.stores.dictionaries import find_dictionary, save_dictionary
from kamtorch.methods.separator import Separator
from kamtorch.recordings import TensorRecording
from kamtorch.stages import STFT

RATE = 4000


class BlockCounter(Separator):
    """Gives the first source the number of each block, and notes the blocks' lengths."""

    def __init__(self):
        super().__init__(transform=STFT(sample_rate=RATE), names=("number", "rest"))
        self.seen = []

    def split(self, analysis):
        self.seen.append(analysis.audio.shape[-1])
        number = torch.full_like(analysis.audio, len(self.seen))
        return number, analysis.audio - number


@pytest.mark.parametrize("shape", [(900,), (2, 900), (3, 1, 900)])
@pytest.mark.parametrize("dtype", [torch.float16, torch.float64])
def test_sources_have_the_audios_shape_and_dtype(shape, dtype):
    sources = kamtorch.separate(torch.rand(shape).to(dtype), RATE, method="repet")
    assert {(x.shape, x.dtype) for x in sources.values()} == {(shape, dtype)}


def test_the_default_method_takes_out_vocals():
    assert set(kamtorch.separate(torch.rand(900), RATE)) == {"vocals", "accompaniment"}


@pytest.mark.parametrize("seconds", [0.001, BLOCK, BLOCK + 0.001, 200])
def test_blocks_are_bounded_cover_everything_and_fade_into_each_other(seconds):
    audio, model, shares = torch.rand(2, round(seconds * RATE)), BlockCounter(), []
    pieces = [x for _, x in separate_blocks(model, [TensorRecording(audio, RATE)], shares.append)]
    number, rest = (torch.cat([piece[name] for piece in pieces], -1) for name in model.names)
    assert torch.allclose(number + rest, audio, atol=1e-5)
    assert max(model.seen) <= BLOCK * RATE and sum(model.seen) <= 1.06 * audio.shape[-1]
    assert number.diff().abs().max() < 1 / RATE and number[0, -1] == len(model.seen)
    assert shares == sorted(shares) and shares[-1] == 1


def test_a_long_batch_is_separated_as_if_in_one_block():
    audio = 0.1 * torch.randn(2, 1, round(1.1 * BLOCK * RATE))
    model = kamtorch.load("hpss", sample_rate=RATE, passes=1)
    in_blocks = kamtorch.separate(audio, RATE, method=model)["harmonic"]
    # A later block has its frames at other samples, so the two agree only closely.
    assert (in_blocks - model(audio)["harmonic"]).norm() < 0.05 * audio.norm()


def test_a_source_is_a_dictionary_a_file_of_any_name_or_a_keyword(tmp_path):
    path, audio = tmp_path / "${odd}, name.npz", torch.randn(2000)
    save_dictionary(find_dictionary("door"), path)
    first, second = (
        kamtorch.separate(audio, RATE, method="supervised", sources={"train": door, "b é": "cough"})
        for door in (str(path), find_dictionary("door"))
    )
    assert list(first) == ["train", "b é"] and torch.equal(first["train"], second["train"])


def test_the_callers_dictionaries_keep_their_precision():
    sources = {name: find_dictionary(name) for name in ("door", "cough")}
    kamtorch.separate(torch.rand(900).double(), RATE, method="supervised", sources=sources)
    assert sources["door"].templates.dtype == torch.float32


@pytest.mark.parametrize(
    ("method", "sources", "message"),
    [
        ("v3", None, "not a separator"),
        ("supervised", None, "two or more sources"),
        ("supervised", ["door"], "must map names"),
        ("supervised", {"../up": "door"}, "a source is named '../up'"),
        ("supervised", {"_target_": "door"}, "a source is named"),
        ("supervised", {"a": "missing.npz"}, "missing.npz"),
        ("supervised", {"a": 3}, "must be a dictionary"),
        ("hpss", {"a": "door"}, "takes no sources"),
        (BlockCounter(), {"a": "door"}, "ready module"),
    ],
)
def test_a_wrong_call_is_named(method, sources, message):
    with pytest.raises(KamtorchError, match=message):
        kamtorch.separate(torch.rand(900), RATE, method=method, sources=sources)
