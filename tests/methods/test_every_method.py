"""What every file in conf/method/ must meet; see docs/cuda.md."""

import copy
from collections import Counter
from functools import cache

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

import kamtorch
from kamtorch.building import configs
from kamtorch.methods import Restorer
from kamtorch.methods.baselines import Oracle
from kamtorch.ops import readback
from tests.precision import reduced_precision
from tests.takes import chord, with_bursts

RATE, SAMPLES = 8000, 16000
LENGTHS = (SAMPLES, 11111)

pytestmark = pytest.mark.parametrize("name", configs.config_names("method"))


@cache
def loaded(name):
    takes_sources = "sources" in configs.read_config("method", name)
    settings = {"sources": {"one": "cough", "two": "scream"}} if takes_sources else {}
    if name == "imm":  # more rounds and frames would only take longer
        settings = {"model.iterations": 4, "transform.overlap": 0.5}
    return kamtorch.load(name, sample_rate=RATE, interference="cough", **settings)


def method(name):
    return copy.deepcopy(loaded(name)).requires_grad_(False)


def takes(dtype=torch.float32):
    """Two stereo items, and flags for their bursts, which differ in length."""
    spans = (0.9, 1.1), (0.4, 0.75)
    audio = torch.stack(
        [torch.from_numpy(with_bursts(chord(), RATE, span).T.copy()) for span in spans]
    )
    # The hiss keeps frames apart, so that rounding cannot swap two neighbours.
    hiss = torch.randn(audio.shape, generator=torch.Generator().manual_seed(0))
    flags = torch.stack([kamtorch.region_mask([span], RATE, SAMPLES) for span in spans])
    return (audio + 0.003 * hiss).to(dtype), flags


def run(model, audio, flags=None, lengths=None):
    """What any kind of method estimates, as `(batch, outputs, channels, samples)`."""
    if isinstance(model, Restorer):
        return model.removed(audio, flags, lengths)[:, None]
    if isinstance(model, Oracle):
        return model(torch.stack([audio, audio.roll(1, 1) ** 2], 1), lengths)
    return torch.stack(list(model(audio, lengths).values()), 1)


@cache
def expected(name):
    return run(method(name), *takes())


def assert_near(result, reference, share):
    """The difference's norm is at most this share of the reference's."""
    error = (result.cpu().double() - reference).norm()
    assert error <= share * reference.norm(), f"off by {error / reference.norm():.1e}"


class Calls(TorchDispatchMode):
    """Counts operators, and copies from the GPU."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **kwargs or {})
        if func.namespace == "aten":
            self.counts["operators"] += 1
            if isinstance(result, torch.Tensor) and result.is_cpu:
                self.counts["downloads"] += any(getattr(x, "is_cuda", False) for x in args)
        return result


def calls_on_fake_cuda(name, batch, monkeypatch):
    """Fake tensors hold no values, so any read of one raises, unless `readback.largest` does it."""
    model, calls = method(name), Calls()

    def largest(counts):
        assert counts.is_cuda
        calls.counts["synchronisations"] += 1
        return 24

    monkeypatch.setattr(readback, "largest", largest)
    with FakeTensorMode(allow_non_fake_inputs=True):
        for module in model.modules():  # `Module.to` cannot swap real weights for fake ones
            for store in (module._parameters, module._buffers):
                for key, value in store.items():
                    if value is not None:
                        store[key] = torch.empty(value.shape, dtype=value.dtype, device="cuda")
        audio = torch.empty(batch, 2, RATE, device="cuda")
        with calls:
            result = run(model, audio, lengths=torch.full((batch,), RATE))
    assert result.is_cuda
    assert (len(result), *result.shape[2:]) == audio.shape
    return calls.counts


@pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="needs torch's CUDA build")
def test_on_cuda_neither_calls_nor_synchronisations_grow_with_the_batch(name, monkeypatch):
    small, large = (calls_on_fake_cuda(name, batch, monkeypatch) for batch in (2, 5))
    assert small == large
    assert small["operators"] > 0
    assert small["downloads"] == 0
    assert small["synchronisations"] <= 4


def test_a_batch_of_unequal_lengths_equals_its_items_run_alone(name):
    model, (audio, flags) = method(name).double(), takes(torch.float64)
    together = run(model, audio, flags, torch.tensor(LENGTHS))
    for item, length in enumerate(LENGTHS):
        alone = run(model, audio[item, None, :, :length], flags[item, None, :length])
        assert_near(together[item, ..., :length], alone[0], 1e-6)
        assert not together[item, ..., length:].any()


def test_detection_in_a_batch_equals_detection_alone(name):
    model, (audio, _) = method(name).double(), takes(torch.float64)
    if not isinstance(model, Restorer):
        pytest.skip("detects nothing")
    together = model.detect(audio, torch.tensor(LENGTHS))
    alone = model.detect(audio[1:, :, : LENGTHS[1]])
    frames = alone.flags.shape[1]
    assert torch.equal(together.flags[1:, :frames], alone.flags)
    assert not together.flags[1, frames:].any()
    torch.testing.assert_close(together.confidence[1:, :frames], alone.confidence)


def test_the_gradient_is_finite_on_sound_and_silence_and_not_zero(name):
    model, (audio, flags) = method(name), takes()
    audio[1] = 0
    result = run(model, audio.requires_grad_(), flags)
    assert_near(result[0].detach(), expected(name)[0], 0.01)  # paths with and without gradients
    if name == "nothing":
        assert not result.any()
        return
    (result * torch.randn_like(result)).sum().backward()
    assert result.isfinite().all()
    assert audio.grad.isfinite().all()
    assert audio.grad[0].any()


def test_float64_gives_float64_and_the_same_result(name):
    result = run(method(name).double(), *takes(torch.float64))
    assert result.dtype == torch.float64
    assert_near(result, expected(name), 0.01)


def test_the_state_dict_round_trips(name, tmp_path):
    model = method(name)
    torch.save(model.state_dict(), tmp_path / "state.pt")
    for tensor in model.state_dict().values():
        tensor.zero_()
    model.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
    assert torch.equal(run(model, *takes()), expected(name))


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_autocast_and_reduced_products_corrupt_nothing(name, device):
    reference, model = expected(name), method(name).to(device)
    with reduced_precision(device):
        result = run(model, *(x.to(device) for x in takes()))
    assert result.dtype == torch.float32
    assert_near(result, reference, 0.01)


@pytest.mark.cuda
@pytest.mark.parametrize("regions", ["given", "detected"])
@pytest.mark.parametrize(("dtype", "share"), [(torch.float32, 0.02), (torch.float64, 1e-6)])
def test_the_gpu_gives_the_cpus_result(name, regions, dtype, share):
    (audio, flags), lengths = takes(dtype), torch.tensor(LENGTHS)
    flags = flags if regions == "given" else None
    result = run(method(name).to("cuda", dtype), audio.cuda(), flags, lengths)
    assert result.is_cuda
    assert_near(result, run(method(name).to(dtype), audio, flags, lengths), share)


def test_it_follows_a_layer_under_autocast_and_has_no_idle_parameter(name, monkeypatch):
    """DistributedDataParallel stops at a trainable parameter that gets no gradient."""
    monkeypatch.setattr(torch.distributed, "is_initialized", lambda: True)
    model, layer = copy.deepcopy(loaded(name)), torch.nn.Conv1d(2, 2, 1)
    audio, flags = (x[:1, ..., : RATE + 2000] for x in takes())
    with torch.autocast("cpu", torch.bfloat16):
        result = run(model, layer(audio), flags)
    assert result.dtype == torch.float32 and result.isfinite().all()
    if trainable := {path: x for path, x in model.named_parameters() if x.requires_grad}:
        result.square().sum().backward()
    assert [path for path, x in trainable.items() if x.grad is None] == []
