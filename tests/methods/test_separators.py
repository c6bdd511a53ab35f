from functools import cache

import pytest
import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from torch._subclasses.fake_tensor import FakeTensorMode

import kamtorch
from kamtorch import KamtorchError
from kamtorch.building import configs
from kamtorch.datasets.synthetic import synthetic_songs
from kamtorch.metrics.ratios import snr
from kamtorch.stages.separation.smoothers import AverageSmoother, MedianSmoother

RATE = 4000
METHODS = ["hpss", "imm", "rpca", "repet", "repet-sim", "vocals", "vocals-paper", "supervised"]
MODELS = "kamtorch.stages.separation.source_models"


@cache
def song(seconds=2, split="test"):
    """The voice and the loop, `(2, 1, samples)`."""
    return synthetic_songs(count=1, seconds=seconds, split=split, sample_rate=RATE)[0].sources


@cache
def dictionaries():
    pairs = zip(("vocals", "loop"), song(4), strict=True)
    return {
        name: kamtorch.learn([(x, RATE)], preset="source", nmf={"rank": 8}) for name, x in pairs
    }


def load(method, **overrides):
    if method == "supervised":
        overrides.setdefault("sources", dictionaries())
    elif method.startswith("vocals"):
        overrides.setdefault("passes", 2)
    return kamtorch.load(method, sample_rate=RATE, **overrides)


def stereo():
    voice, loop = song()
    return (voice + loop * torch.tensor([[1.0], [0.3]]) + 1e-3 * torch.randn(2, 2 * RATE))[None]


def voice_sdr(model, seconds=4):
    return float(snr(song(seconds)[:1], model(song(seconds).sum(0)[None])["vocals"]))


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    def test_the_sources_add_up_in_any_layout(self, method):
        model, audio = load(method), stereo()[0, :, :RATE]
        for layout in (audio, audio[0], audio[[0, 0]], audio[[0, 1, 0]], audio * 0, audio[:, :1]):
            sources = model(layout)
            assert tuple(sources) == model.names
            assert (sum(sources.values()) - layout).abs().max() < 1e-5

    def test_a_padded_batch_equals_its_items_alone(self, method):
        model, batch = load(method).double(), torch.cat([stereo(), stereo().flip(-1)]).double()
        together = model(batch, torch.tensor([2 * RATE, 5001]))
        for name, alone in model(batch[1, :, :5001]).items():
            assert torch.allclose(together[name][1, :, :5001], alone, atol=1e-6)
            assert not together[name][1, :, 5001:].any()

    def test_the_level_changes_nothing(self, method):
        model, audio = load(method).double(), stereo().double()
        loud, quiet = (model(audio * level)[model.names[0]] / level for level in (1e3, 1e-2))
        assert snr(loud, quiet) > 35

    def test_gradients_are_finite_around_silence_and_not_zero(self, method):
        audio = torch.cat([stereo(), stereo() * 0])
        audio[..., :RATE] = 0
        model = load(method)
        model(audio.requires_grad_())[model.names[0]].square().sum().backward()
        assert audio.grad.isfinite().all() and audio.grad.any()

    def test_autocast_changes_nothing(self, method):
        model, audio = load(method), stereo()
        with torch.autocast("cpu"):
            cast = model(audio)
        assert all(map(torch.equal, cast.values(), model(audio).values()))

    @pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="needs torch's CUDA build")
    def test_the_cuda_path_never_waits_for_the_device(self, method):
        sources = {"sources": {"a": "cough", "b": "door"}, "nmf.iterations": 1}
        model = load(method, **(sources if method == "supervised" else {}))
        with FakeTensorMode(allow_non_fake_inputs=True):
            audio = torch.zeros(2, 2, RATE, device="cuda")
            sources = model.to("cuda")(audio, torch.full((2,), 3000, device="cuda"))
        assert {(x.shape, x.device.type) for x in sources.values()} == {(audio.shape, "cuda")}

    def test_hydra_composes_the_same_config(self, method):
        with initialize_config_dir(str(configs.CONF.resolve()), version_base="1.3"):
            composed = compose(f"method/{method}").method
        ours = configs.read_config("method", method)
        assert repr(OmegaConf.to_container(composed)) == repr(OmegaConf.to_container(ours))


@pytest.mark.parametrize("method", ["repet", "repet-sim", "vocals", "supervised"])
def test_a_voice_comes_out_of_a_loop(method):
    voice, loop = song(12)
    seconds = 4 if method == "supervised" else 12
    assert voice_sdr(load(method), seconds) > snr(voice[None], (voice + loop)[None]) + 6


def test_hpss_parts_a_tone_from_clicks():
    tone = 0.1 * torch.sin(torch.arange(2 * RATE) * 0.6)
    clicks = (torch.arange(2 * RATE) % 2000 == 1000).float()
    assert snr(clicks[None, None], load("hpss")((tone + clicks)[None, None])["percussive"]) > 8


def test_further_passes_improve_a_real_voice(corpus):
    from kamtorch.datasets.layouts import corpus_songs
    from kamtorch.papers.kernel_additive.songs import voices_by_pass

    real = corpus_songs(corpus, split="train", seconds=None)
    sources = real[0].sources[..., : 10 * real.sample_rate]
    model = kamtorch.load("vocals", sample_rate=real.sample_rate, passes=3)
    first, second, third = (
        snr(sources[:1], x[None]) for x in voices_by_pass(model, sources.sum(0))
    )
    assert first < min(second, third)


def test_a_config_combines_models_freely():
    nmf = {"_target_": "kamtorch.stages.NMF", "rank": 3, "iterations": 5, "divergence": "is"}
    drums = {"kit": {"_target_": f"{MODELS}.NMFModel", "nmf": nmf}}
    audio = stereo()
    sources = load("hpss", models={"drums": drums})(audio)
    assert list(sources) == ["harmonic", "percussive", "drums"]
    assert all(source.norm() > 0.01 * audio.norm() for source in sources.values())


class TestSupervised:
    def error_of_sum(self, **overrides):
        audio = stereo()
        return (sum(load("supervised", **overrides)(audio).values()) - audio).abs().max()

    @pytest.mark.parametrize("exponent", [0.5, 3, float("inf")])
    def test_any_mask_adds_up(self, exponent):
        assert self.error_of_sum(mask={"exponent": exponent}) < 1e-5

    def test_two_median_masks_of_even_size_add_up(self):
        assert self.error_of_sum(mask_smoother=MedianSmoother(duration=0.13, bandwidth=16)) < 1e-5

    def test_the_ablations_do_not_add_up(self):
        assert self.error_of_sum(mask=None) > 1e-3
        assert self.error_of_sum(magnitude_smoother=AverageSmoother(duration=0.1)) > 1e-3

    def test_smoothed_gains_without_a_mask_are_the_smoothed_estimate(self):
        smoother, audio = AverageSmoother(duration=0.1), stereo()
        plain = {"mask": None, "gain_smoother": None, "exponent": 1}
        early, late = (
            load("supervised", **{**plain, slot: smoother})(audio)["vocals"]
            for slot in ("gain_smoother", "magnitude_smoother")
        )
        assert torch.allclose(early, late, atol=1e-5)

    def test_the_continuity_penalty_falls_on_the_named_source(self):
        model = load("supervised", continuity={"loop": 2})
        assert model.continuity.tolist() == [0] * 8 + [2] * 8
        assert voice_sdr(model) != voice_sdr(load("supervised"))


@pytest.mark.parametrize(
    ("method", "overrides", "message"),
    [
        ("supervised", {"sources": {"a": "cough"}}, "two or more sources"),
        ("supervised", {"continuity": {"piano": 1}}, "continuity is"),
        ("supervised", {"nmf.rank": 2}, "nmf.rank is 2"),
        ("supervised", {"gain_smoother.bandwidth": 50}, "no frequencies"),
        ("hpss", {"passes": 0}, "passes is 0"),
        ("hpss", {"models.harmonic.steady": None}, "models.harmonic must map"),
    ],
)
def test_a_wrong_setting_is_named(method, overrides, message):
    with pytest.raises(KamtorchError, match=message):
        load(method, **overrides)
