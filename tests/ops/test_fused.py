"""Each compiled CPU loop against the plain torch code beside it."""

import math
import os
import subprocess
import sys

import pytest
import torch

import kamtorch
from kamtorch.metrics import ratios as metrics
from kamtorch.ops import blocks
from kamtorch.ops.backend import loops_are_on
from kamtorch.ops.cpu.correlation import peak_products
from kamtorch.ops.cpu.layers import linear, residual
from kamtorch.ops.cpu.ranking import segment_minima, smallest
from kamtorch.ops.cpu.sliding import sliding_median
from kamtorch.ops.flags import length_mask
from kamtorch.ops.median import median_at_offsets
from kamtorch.ops.neighbours import nearest_by_segment
from kamtorch.ops.wiener import spatial_covariance
from kamtorch.stages import STFT, MaskSeparation, Parameters
from kamtorch.stages.network import ExactLinear, FrequencyUNet, Level, Residual
from tests.methods.test_every_method import RATE, assert_near, run, takes


def by_torch(monkeypatch, work):
    """The result with every compiled loop off."""
    with monkeypatch.context() as patch:
        patch.setenv("KAMTORCH_BACKEND", "torch")
        return work()


@pytest.mark.parametrize("name", ["vocals", "vocals-paper", "hpss", "repet-sim"])
@pytest.mark.parametrize(("channels", "dtype"), [(1, torch.float32), (2, torch.float64)])
@torch.no_grad()
def test_a_separator_gives_the_same_through_its_fused_loops(name, channels, dtype, monkeypatch):
    model = kamtorch.load(name, sample_rate=RATE, passes=2).to(dtype)
    audio, lengths = takes(dtype)[0][:, :channels], torch.tensor([16000, 9000])
    plain = by_torch(monkeypatch, lambda: run(model, audio, lengths=lengths))
    monkeypatch.setattr(blocks, "_FUSED_FROM", 1)
    assert_near(run(model, audio, lengths=lengths), plain, 1e-9 if channels == 2 else 1e-3)
    assert not run(model, 0 * audio).any()


@pytest.mark.parametrize(("bins", "limit"), [(30, 0), (30, 7), (5, 20)])
def test_the_peak_is_the_best_product_of_a_loop_over_shifts(bins, limit):
    queries, candidates = torch.randn(2, 3, bins), torch.randn(2, 70, bins)
    shifted = torch.nn.functional.pad(candidates, (limit, limit)).unfold(-1, bins, 1)
    expected = torch.einsum("bqf,bcsf->bqcs", queries, shifted).amax(-1)
    torch.testing.assert_close(peak_products(queries, candidates, limit), expected)


@pytest.mark.parametrize("kind", ["noise", "twin channels", "tones", "a silent channel"])
def test_schurs_algorithm_gives_choleskys_ratios_on_singular_problems_too(kind, monkeypatch):
    sources = torch.randn(2, 2, 2, 6000)
    if kind == "twin channels":
        sources[:, :, 1] = sources[:, :, 0]
    elif kind == "tones":
        sources = (torch.rand(2, 2, 2, 1) * torch.arange(6000)).sin() * torch.hann_window(6000)
    elif kind == "a silent channel":
        sources[:, 0, 1] = 0
    estimates = sources + 0.3 * sources.flip(1) + 0.05 * torch.randn(3, *sources.shape)
    with monkeypatch.context() as patch:
        patch.setattr(metrics, "_SCHUR_FROM", 10**9)
        expected = metrics.bss_eval(sources, estimates, taps=128)
    monkeypatch.setattr(blocks, "_FUSED_FROM", 1)
    monkeypatch.setattr(metrics, "_explained", None)  # no way back to Cholesky
    ratios = metrics.bss_eval(sources, estimates, taps=128)
    torch.testing.assert_close(tuple(ratios), tuple(expected), atol=1e-3, rtol=0)


@pytest.mark.parametrize(("frames", "block"), [(20, slice(0, 20)), (95, slice(30, 61))])
def test_each_segments_nearest_frame_is_torchs(frames, block):
    keys, valid = torch.randn(2, frames, 9, dtype=torch.float64), torch.rand(2, frames) < 0.7
    expected = nearest_by_segment(keys, block, valid, 12, 10)
    torch.testing.assert_close(segment_minima(keys, block, valid, 12, 10), expected)


@pytest.mark.parametrize("size", [4, 8, 36, 60, 512, 560, 3072, 4480])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("hops", "overlap"), [(0.3, 0.75), (16, 0.5), (45.5, 2 / 3)])
def test_the_stft_and_its_power_are_torchs(size, dtype, hops, overlap, monkeypatch):
    stft = STFT(sample_rate=1000, window=size / 1000, overlap=overlap).to(dtype)
    audio = torch.randn(2, math.ceil(hops * stft.hop), 3, dtype=dtype).mT
    expected = stft(audio)
    monkeypatch.setattr(blocks, "_FUSED_FROM", 1)
    monkeypatch.setattr(torch.fft, "rfft", None)
    torch.testing.assert_close(stft(audio), expected)
    torch.testing.assert_close(stft(audio[0, 0]), expected[0, 0])
    for bins in (size // 3, size):
        power = expected.abs().square().mean(1).mT[..., :bins]
        assert_near(stft.power(audio, bins), power, 1e-5)


@pytest.mark.parametrize(("rows", "width"), [(1, 16), (1, 80), (4, 24), (7, 48), (130, 8)])
@pytest.mark.parametrize(("frames", "step"), [(1, 1), (30, 1), (41, 3), (20, 27), (500, 2)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_residual_layer_is_torchs(rows, width, frames, step, dtype):
    layer = Residual(width, rows, step).to(dtype).eval()
    values, valid = torch.randn(2, frames, rows, width, dtype=dtype), torch.rand(2, frames) < 0.8
    fused = residual(values, valid, *layer.parameters(), step)
    planes = (values.relu() * valid[..., None, None]).permute(0, 3, 1, 2)
    torch.testing.assert_close(fused, values + layer.convolution(planes).permute(0, 2, 3, 1))


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 28, 24), (203, 7, 3), (97, 40, 49)])
def test_a_linear_layer_is_torchs(shape):
    layer, values = ExactLinear(*shape[1:]).eval(), torch.randn(*shape[:2], 2).movedim(-1, 0)
    expected = values @ layer.weight.T + layer.bias
    torch.testing.assert_close(linear(values, *layer.parameters()), expected)


@pytest.mark.parametrize("width", [5, 16])
def test_a_network_without_gradients_takes_any_width_and_autocast_but_no_wrong_mask(width):
    network = FrequencyUNet(6, 2, 1, [Level(1, width, (1,)), Level(2, 16, (2,), (1,))]).eval()
    features, valid = torch.randn(2, 9, 6, 2), torch.ones(2, 9, dtype=torch.bool)
    expected = network(features, valid)
    with torch.no_grad():
        torch.testing.assert_close(network(features, valid), expected)
        with torch.autocast("cpu"):
            assert_near(network(features, valid), expected, 0.05)
        with pytest.raises(RuntimeError, match="size"):
            network(features, valid[:, :5])


@torch.no_grad()
def test_the_default_gives_the_same_through_its_fused_loops(monkeypatch):
    model, (audio, flags) = (
        kamtorch.load("default", sample_rate=RATE).double(),
        takes(torch.float64),
    )
    plain = by_torch(
        monkeypatch, lambda: (model.removed(audio, flags), model.detect(audio).confidence)
    )
    monkeypatch.setattr(blocks, "_FUSED_FROM", 1)
    assert_near(model.removed(audio, flags), plain[0], 1e-8)
    assert_near(model.detect(audio).confidence, plain[1], 1e-8)


@pytest.mark.parametrize(("reach", "bins"), [(1, 600), (4, 3), (70, 150)])
def test_the_sliding_median_is_the_gathered_one(reach, bins):
    values, lengths = torch.randn(3, 2, bins, 40).round(decimals=1), torch.tensor([40, 17, 0])
    expected = median_at_offsets(values, length_mask(lengths, 40), torch.arange(-reach, reach + 1))
    assert torch.equal(sliding_median(values, lengths, reach), expected)


def test_the_loops_step_aside_under_vmap_and_for_latents_of_several_channels(monkeypatch):
    monkeypatch.setattr(blocks, "_FUSED_FROM", 1)
    spectra = torch.randn(3, 1, 2, 9, 5, dtype=torch.complex64)
    expected = torch.stack([spatial_covariance(x) for x in spectra])
    torch.testing.assert_close(torch.vmap(spatial_covariance)(spectra), expected)
    halves = list(MaskSeparation()(spectra[0], [Parameters(spectra[1].abs())] * 2))
    torch.testing.assert_close(halves, [spectra[0] / 2] * 2)


@pytest.mark.parametrize(("size", "k"), [(1, 1), (40, 50), (64, 64), (300, 7), (1000, 100)])
@pytest.mark.parametrize("share_allowed", [0, 0.05, 1])
def test_the_ranking_is_a_stable_sorts(size, k, share_allowed):
    distances = torch.rand(2, 9, size).round(decimals=2)  # with ties
    distances[0, 0], allowed = 1, torch.rand(2, 1, size) < share_allowed
    expected = distances.masked_fill(~allowed, torch.inf).sort(stable=True)
    best, places = smallest(distances, allowed, k)
    assert torch.equal(best, expected.values[..., :k])
    assert torch.equal(places, expected.indices[..., :k])


EVERY_LOOP = """
import sys, torch, kamtorch
from kamtorch.metrics.ratios import bss_eval
from kamtorch.ops import blocks, median, neighbours, nmf, shifts
blocks._FUSED_FROM = shifts._DIRECT_FROM = 1
median._COMPILED_FROM = neighbours._COMPILED_FROM = nmf._COMPILED_FROM = 1
audio = torch.randn(2, 12000)
kamtorch.detect(audio, 8000)
for method in ("default", "prop01"):
    kamtorch.restore(audio, 8000, method=method, regions=[(0.7, 0.8)])
for method in ("vocals", "hpss"):
    kamtorch.separate(audio, 8000, method=method)
bss_eval(audio[None, :, None], audio[None, :, None].flip(1))
print(sorted({"numba", "llvmlite"} & set(sys.modules)))
"""


def test_the_torch_backend_imports_no_numba():
    environment = os.environ | {"KAMTORCH_BACKEND": "torch"}
    output = subprocess.check_output([sys.executable, "-c", EVERY_LOOP], env=environment, text=True)
    assert output == "[]\n"


def test_numbas_own_switch_turns_the_loops_off_and_an_unknown_backend_is_refused(monkeypatch):
    monkeypatch.setenv("KAMTORCH_BACKEND", "auto")
    for value, is_on in (("0", True), ("1", False)):
        monkeypatch.setenv("NUMBA_DISABLE_JIT", value)
        assert loops_are_on() == is_on
    monkeypatch.setenv("KAMTORCH_BACKEND", "jax")
    with pytest.raises(kamtorch.KamtorchError, match="KAMTORCH_BACKEND"):
        loops_are_on()
