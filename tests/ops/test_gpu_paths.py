"""What only a GPU runs, checked on the CPU against what the CPU runs."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest
import torch

from kamtorch.ops.blocks import rounded_up
from kamtorch.ops.cuda import median as cuda_median
from kamtorch.ops.filters import convolved, weighted_sum
from kamtorch.ops.median import median_by_gather
from kamtorch.ops.numerics import exact_convolution

IN_THE_INTERPRETER = """
import torch
from kamtorch.ops.cuda.median import median_by_kernel
from kamtorch.ops.median import median_by_gather

torch.manual_seed(0)
for count, width in [(1, 5), (7, 300), (40, 9)]:
    line = torch.randn(2, 400)
    line[torch.rand(2, 400) < 0.3] = torch.nan
    line[:, 7], line[:, 9] = torch.inf, -torch.inf
    starts = torch.randint(400 - width, (2, 1 + (count == 1), count))
    fused, plain = (x(line, starts, width) for x in (median_by_kernel, median_by_gather))
    torch.testing.assert_close(fused, plain, rtol=0, atol=0, equal_nan=True)
"""


@pytest.mark.skipif(not find_spec("triton"), reason="needs Triton, from torch's CUDA build")
def test_the_median_kernel_equals_a_gather_in_tritons_interpreter():
    done = subprocess.run(
        [sys.executable, "-c", IN_THE_INTERPRETER],
        env=os.environ | {"TRITON_INTERPRET": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_a_median_kernel_that_is_wrong_on_this_machine_is_not_used(monkeypatch):
    line, starts = torch.randn(1, 50), torch.randint(40, (1, 2, 3))
    monkeypatch.setattr(cuda_median, "median_by_kernel", lambda *x: median_by_gather(*x) + 1)
    cuda_median._works.cache_clear()
    with pytest.warns(UserWarning, match="slower median"):
        assert cuda_median.median_on_cuda(line, starts, 9).equal(median_by_gather(line, starts, 9))


@pytest.mark.parametrize("size", [1, 4, 7, 31])
@pytest.mark.parametrize("dim", [-1, -2])
def test_one_convolution_equals_the_shifted_sums(size, dim):
    values, taps = torch.randn(2, 3, 11, 13), torch.rand(size).tolist()
    for layout in (values, values.mT):
        torch.testing.assert_close(convolved(layout, taps, dim), weighted_sum(layout, taps, dim))


def test_a_convolution_is_not_rounded_where_the_caller_allows_it():
    values, weight = torch.randn(1, 32, 20, 20), torch.randn(8, 32, 3, 3)
    exact = torch.conv2d(values.double(), weight.double(), padding=1).float()
    switch = torch.backends.mkldnn.conv
    before, switch.fp32_precision = switch.fp32_precision, "bf16"
    try:
        assert exact_convolution(values, weight, None, (1, 1)).equal(exact)
    finally:
        switch.fp32_precision = before


def test_sizes_are_rounded_up_to_a_few_and_by_little():
    sizes = torch.arange(64, 8192)
    rounded = torch.tensor([rounded_up(int(size)) for size in sizes])
    assert ((rounded >= sizes) & (rounded < 1.25 * sizes)).all() and len(rounded.unique()) <= 29
