from importlib.util import find_spec

import pytest
import torch

from experiments.benchmark.roofline import trace_case, traced


def test_bytes_arithmetic_and_peak_are_those_worked_by_hand():
    left, right = torch.empty(8, 16, device="meta"), torch.empty(16, 4, device="meta")
    trace = traced(lambda: (left @ right)[:, :1].expand(8, 100) + 1)
    product, total = trace.calls
    assert (product.moved, product.flops) == (4 * (128 + 64 + 32), 2 * 8 * 16 * 4)
    assert total.moved == 4 * (8 + 800)
    assert trace.peak == 4 * (32 + 800)


@pytest.mark.skipif(not find_spec("triton"), reason="needs torch's CUDA build")
@pytest.mark.parametrize(
    ("name", "gigabytes", "gibibytes"),
    [("prop01", 300, 12), ("v3", 250, 16), ("vocals", 400, 17), ("bss-eval", 170, 10)],
)
def test_a_batch_of_64_keeps_to_its_bytes_and_its_memory(name, gigabytes, gibibytes):
    trace = trace_case(name, 64)
    assert sum(call.moved for call in trace.calls) < gigabytes * 1e9
    assert trace.peak < gibibytes * 2**30
