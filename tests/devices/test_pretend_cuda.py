"""The pretend GPU refuses and counts what a real one would."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from kamtorch.ops import readback
from kamtorch.ops.numerics import uploaded

REFUSED = {
    "a sum": lambda gpu, cpu: gpu + cpu,
    "a number from the GPU": lambda gpu, cpu: cpu * gpu[0],
    "a number written on the host": lambda gpu, cpu: cpu[0].add_(gpu[0]),
    "a stack of numbers": lambda gpu, cpu: torch.stack([gpu[0], cpu[0]]),
    "indices from the GPU": lambda gpu, cpu: cpu[gpu.long()],
    "a gather by the host's indices": lambda gpu, cpu: gpu.gather(0, cpu.long()),
    "the host's generator": lambda gpu, _: gpu.normal_(generator=torch.Generator()),
    "a product of integers": lambda gpu, _: gpu.long() @ gpu.long(),
    "numpy": lambda gpu, _: gpu.numpy(),
    "an array": lambda gpu, _: np.asarray(gpu),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cuda_refuses(case, pretend):
    REFUSED[case](torch.arange(3.0), torch.arange(3.0))
    with pytest.raises((RuntimeError, TypeError), match=r"(?i)cuda"):
        REFUSED[case](torch.arange(3.0, device="cuda"), torch.arange(3.0))


def test_views_share_their_values_and_shapes_change_in_place(pretend):
    values = torch.tensor([[1.0, 2], [3, 4]], device="cuda")
    values.T[0] *= torch.tensor(10)
    assert values.unsqueeze_(0).shape == (1, 2, 2)
    assert values.is_cuda and values.tolist() == [[[10, 2], [30, 4]]]
    with ThreadPoolExecutor() as pool:
        assert pool.submit(torch.ones, 2, device="cuda").result().is_cuda


def test_launches_and_waits_are_counted_by_line(pretend):
    counts = uploaded(torch.arange(4), torch.device("cuda"))
    assert not pretend.uploads and readback.largest(counts[1:]) == 3
    assert pretend.launches.total() == 2  # the copy and the maximum, but not the view
    (place,) = pretend.waits
    assert place.startswith("ops/readback.py:")
    counts[counts > 1].cpu().cuda()
    assert (pretend.waits.total(), pretend.uploads.total()) == (3, 1)


def test_gradients_equal_those_of_torchs_engine(request):
    def gradients(device):
        weights = torch.linspace(1, 2, 8, device=device).requires_grad_()
        low, high = torch.fft.rfft(weights * weights.double().cumsum(0)[:, None]).abs().chunk(2)
        (low * high).sum().backward()
        return weights.grad.cpu(), torch.autograd.grad(weights.prod(), weights)[0].cpu()

    expected = gradients("cpu")
    request.getfixturevalue("pretend")
    torch.testing.assert_close(gradients("cuda"), expected)
