"""The Triton kernels and their operators, checked without a GPU; see docs/gpu-kernels.md."""

import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from experiments.benchmark.ahead_of_time import USES, resources
from kamtorch.ops import KERNELS, backend, wiener
from kamtorch.stages import WeightedWienerSeparation, WienerSeparation

needs_triton = pytest.mark.skipif(not find_spec("triton"), reason="needs torch's CUDA build")
SMALL = {
    "factorise": (9, 4, 1),
    "median_of_windows": (5, 9),
    "peak_products": (9, 2),
    "stereo_image": (9, 3, 1.3),
    "stereo_summary": (9, True),
    "whitened_power": (9,),
}


def example(name):
    return KERNELS[name].example(torch.Generator().manual_seed(0), *SMALL[name])


@needs_triton
@pytest.mark.slow
def test_the_kernels_equal_their_references_in_tritons_interpreter():
    script = Path(__file__).with_name("in_the_interpreter.py")
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@needs_triton
@pytest.mark.parametrize(
    ("name", "sizes", "capability"),
    [
        ("factorise", (1401, 214, 150), 90),
        ("median_of_windows", (7, 2802), 90),
        ("peak_products", (232, 48), 80),
        ("stereo_image", (2049, 2, 1.3), 80),
    ],
)
def test_a_kernel_compiles_with_no_spill(name, sizes, capability, monkeypatch, tmp_path):
    """`experiments.benchmark.ahead_of_time` does so for every use and both cards, in minutes."""
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("triton.runtime.cache.triton_key", str)  # it takes seconds to hash itself
    launches = resources(name, sizes, capability)
    assert launches and not any(x.spilled or x.float_atomics for x in launches)
    assert name != "median_of_windows" or launches[0].barriers == 0


@pytest.mark.cuda
@pytest.mark.parametrize(("name", "sizes"), USES)
def test_on_a_gpu_each_kernel_passes_its_check(name, sizes):
    if type(torch.empty(1, device="cuda")) is not torch.Tensor:
        pytest.skip("a pretend GPU runs no kernel")
    KERNELS[name].check(torch.device("cuda"), sizes)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_that_is_slightly_wrong_on_this_machine_is_not_used(name):
    plain, arguments = KERNELS[name].plain, example(name)

    def rounded(*arguments):  # by about as much as TF32 would
        return tree_map(lambda x: x * (1 + 2**-12), plain(*arguments))

    wrong = replace(KERNELS[name], fused=rounded, sizes=lambda *_: SMALL[name])
    with pytest.warns(UserWarning, match=f"slower {wrong.name}"):
        result = wrong(*arguments)
    torch.testing.assert_close(result, plain(*arguments), rtol=0, atol=0, equal_nan=True)


def test_each_size_is_checked_once_and_a_size_that_fails_spoils_no_other():
    calls, median = [], KERNELS["median_of_windows"]

    def fused(line, starts, width):
        calls.append(starts.shape[2])
        if starts.shape[2] == 4:
            raise RuntimeError("out of resources")
        return median.plain(line, starts, width)

    kernel = replace(median, fused=fused)
    with pytest.warns(UserWarning, match="out of resources") as warned:
        for count in (3, 4, 3, 4, 300):
            kernel(torch.rand(1, 20), torch.randint(9, (1, 2, count)), 9)
    assert calls == [3, 3, 4, 3] and len(warned) == 1


@pytest.mark.parametrize("name", KERNELS)
def test_an_operators_gradient_is_that_of_plain_torch(name):
    def gradients(function):
        arguments = tree_map_only(
            torch.Tensor, lambda x: x.requires_grad_(x.dtype != torch.int64), example(name)
        )
        outputs = tree_leaves(function(*arguments))
        sum(x.nan_to_num(0, 0, 0).abs().sum() for x in outputs).backward()
        return [x.grad for x in tree_leaves(arguments) if getattr(x, "requires_grad", False)]

    ours = gradients(getattr(torch.ops.kamtorch, name))
    assert ours[0].any()
    torch.testing.assert_close(ours, gradients(KERNELS[name].plain))


@pytest.mark.parametrize("name", ["stereo_image", "stereo_summary", "whitened_power"])
def test_an_operator_has_the_same_values_under_a_dispatch_mode(name):
    class Watching(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            return func(*args, **kwargs or {})

    arguments = example(name)
    with Watching():
        watched = getattr(torch.ops.kamtorch, name)(*arguments)
    torch.testing.assert_close(watched, KERNELS[name].plain(*arguments), equal_nan=True)


@needs_triton
@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_lays_its_result_out_as_a_traced_graph_expects(name, monkeypatch):
    monkeypatch.setattr("kamtorch.ops.cuda.launching.launch", lambda *_, **__: None)
    on_meta = tree_map_only(torch.Tensor, lambda x: x.to("meta"), example(name))
    results = KERNELS[name].fused(*example(name)), getattr(torch.ops.kamtorch, name)(*on_meta)
    for ours, traced in zip(*map(tree_leaves, results), strict=True):
        assert (ours.shape, ours.dtype) == (traced.shape, traced.dtype)
        steps = zip(ours.shape, ours.stride(), traced.stride(), strict=True)
        assert all(size == 1 or first == second for size, first, second in steps)


@pytest.mark.parametrize("kind", [WienerSeparation, WeightedWienerSeparation])
def test_a_pass_of_backfitting_is_the_same_through_the_operators(kind, monkeypatch):
    separation, sources = kind(exponent=1.3), torch.randn(3, 2, 2, 7, 9, dtype=torch.complex64)

    def one_pass():
        images = separation(sources.sum(0), list(map(separation.observe, sources)))
        return list(map(separation.observe, images))

    plain = one_pass()
    monkeypatch.setattr(wiener, "can_call_kernel", lambda *_: True)
    torch.testing.assert_close(one_pass(), plain)


def test_kernels_are_left_out_for_float64_for_gradients_and_when_switched_off(monkeypatch):
    values = torch.empty(3, device="meta")
    assert backend.can_call_kernel(values)
    assert not backend.can_call_kernel(values.double())
    assert not backend.can_call_kernel(values.clone().requires_grad_())
    monkeypatch.setenv("KAMTORCH_BACKEND", "torch")
    assert not backend.can_call_kernel(values)
