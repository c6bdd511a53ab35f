"""What only a GPU runs, checked on the CPU against what the CPU runs."""

import pytest
import torch

from kamtorch.ops.blocks import rounded_up
from kamtorch.ops.filters import convolved, weighted_sum
from kamtorch.ops.numerics import exact_convolution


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
