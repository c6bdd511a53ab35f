"""Any module or function as a method."""

import runpy
from importlib.util import find_spec
from pathlib import Path

import pytest
import soundfile
import torch
from torch import nn

import kamtorch
from kamtorch import KamtorchError
from kamtorch.methods import ExternalModel, KAMRestorer

RATE = 8000


def tone(hertz, seconds=2, rate=RATE):
    return torch.sin(
        2 * torch.pi * hertz * torch.arange(seconds * rate, dtype=float) / rate
    ).float()


class Spy(nn.Module):
    """Halves its input, and notes the shapes that it is fed."""

    def __init__(self, **stated):
        super().__init__()
        self.gain, self.shapes = nn.Parameter(torch.tensor(0.5)), []
        vars(self).update(stated)

    def forward(self, audio):
        self.shapes.append(tuple(audio.shape))
        return self.gain * audio


@pytest.mark.parametrize("seconds", [1, 75], ids=["a clip", "in excerpts"])
def test_a_function_restores_as_if_it_were_called_on_the_whole(seconds):
    audio = torch.randn(2, seconds * RATE)
    kept = audio.clone()
    restored = kamtorch.restore(audio, RATE, method=lambda x: x.tanh_())
    torch.testing.assert_close(restored, kept.tanh())
    assert torch.equal(audio, kept)


def test_regions_confine_a_module_and_gradients_reach_it():
    model, audio = Spy(), tone(440)
    restored = kamtorch.restore(audio, RATE, method=model, regions=[(1, 1.5)])
    assert torch.equal(restored[: RATE - 81], audio[: RATE - 81])
    torch.testing.assert_close(restored[RATE:12000], audio[RATE:12000] / 2)
    restored.square().sum().backward()
    assert model.gain.grad > 0


def test_a_model_that_asks_for_the_regions_is_told_them():
    def silence(audio, disturbed=None):
        return audio + 1 if disturbed is None else audio * ~disturbed[:, None]

    audio = torch.ones(RATE)
    assert kamtorch.restore(audio, RATE, method=silence).unique().tolist() == [2]
    restored = kamtorch.restore(audio, RATE, method=silence, regions=[(0.25, 0.5)])
    assert (restored == 0).nonzero()[[0, -1], 0].tolist() == [2000, 3999]


@pytest.mark.parametrize(
    ("channels", "wanted", "fed"), [(1, 2, (1, 2)), (2, 1, (2, 1)), (3, 2, (2, 2)), (2, 2, (1, 2))]
)
def test_a_model_is_fed_the_rate_and_channels_that_it_states(channels, wanted, fed):
    levels = torch.arange(1.0, channels + 1)[:, None]
    low, high = levels * tone(440, rate=16000), levels * tone(7000, rate=16000)
    model = Spy(sample_rate=torch.tensor(8000.0), audio_channels=wanted, channels=48)
    restored = kamtorch.restore(low + high, 16000, method=model)
    assert model.shapes == [(*fed, 2 * RATE)]
    # What lies above the model's band passes untouched.
    inner = slice(500, -500)
    torch.testing.assert_close(restored[:, inner], (low / 2 + high)[:, inner], atol=0.01, rtol=0)


def test_named_stems_come_back_in_memory_and_as_files(tmp_path):
    def split(audio):
        return {"soft": 0.25 * audio.numpy(), "loud": 0.75 * audio}

    audio = tone(440, 45) / 2
    stems = kamtorch.separate(audio, RATE, method=split)
    torch.testing.assert_close(stems, {"soft": 0.25 * audio, "loud": 0.75 * audio})
    soundfile.write(tmp_path / "a.wav", audio[:RATE], RATE, "FLOAT")
    kamtorch.separate_file(tmp_path / "a.wav", tmp_path / "stems", method=split)
    assert soundfile.read(tmp_path / "stems/loud.wav")[0] == pytest.approx(0.75 * audio[:RATE])


def test_hybrid_demucs_gives_the_stems_that_it_gives_alone():
    # From its file, since torchaudio's binary loads beside some builds of torch only.
    source = Path(find_spec("torchaudio").origin).with_name("models") / "_hdemucs.py"
    model = runpy.run_path(str(source))["HDemucs"](
        ["drums", "bass", "other", "vocals"], channels=4
    ).eval()
    audio = torch.randn(2, RATE)
    with torch.no_grad():
        stems = kamtorch.separate(audio, RATE, method=model)
        torch.testing.assert_close(
            stems, dict(zip(model.sources, model(audio[None])[0], strict=True))
        )


@pytest.mark.parametrize(
    ("call", "model", "message"),
    [
        (kamtorch.restore, lambda x: x[..., 1:], r"shape \(1, 1, 7999\).*\(1, 1, 8000\)"),
        (kamtorch.restore, lambda x: (x, x), "gave a tuple"),
        (kamtorch.restore, lambda x: x / 0, "NaN"),
        (kamtorch.restore, lambda x: {"vocals": x}, "gave the stems vocals"),
        (kamtorch.restore, Spy(sample_rate="16k"), "sample rate of Spy is '16k'"),
        (kamtorch.restore, Spy, "is no method"),
        (kamtorch.separate, Spy(), "Spy gave one signal"),
        (kamtorch.separate, lambda x: torch.stack([x, x], 1), "2 stems, but its `sources` names 0"),
        (kamtorch.separate, lambda x: {"../up": x}, "a source is named '../up'"),
        (kamtorch.separate, ExternalModel(lambda x: {"a": x}, sources=["b"]), "a, in place of b"),
    ],
)
def test_a_wrong_model_is_named(call, model, message):
    with pytest.raises(KamtorchError, match=message):
        call(torch.randn(RATE), RATE, method=model)


def test_a_subclasss_own_forward_is_used_or_refused():
    class Halved(KAMRestorer):
        def forward(self, audio, disturbed=None):
            return (audio + super().forward(audio, disturbed)) / 2

    class Quieter(KAMRestorer):
        def forward(self, *arguments):
            return super().forward(*arguments) / 2

    model, audio = kamtorch.load("v1", sample_rate=RATE), tone(130)
    clean = audio.clone()
    audio[RATE:9000] += torch.randn(1000)
    marked = {"method": model, "regions": [(1, 1.13)]}
    removed = audio - kamtorch.restore(audio, RATE, **marked)
    assert removed.norm() > 10
    model.__class__ = Halved
    torch.testing.assert_close(audio - kamtorch.restore(audio, RATE, **marked), removed / 2)
    model.__class__ = Quieter
    with pytest.raises(KamtorchError, match="forward of Quieter changes audio outside"):
        kamtorch.restore(clean, RATE, method=model)
    whole = kamtorch.restore(clean, RATE, method=ExternalModel(model))
    torch.testing.assert_close(whole, model(clean))
