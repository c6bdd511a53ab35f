import pytest
import torch

from kamtorch.ops import neighbours
from kamtorch.ops.cpu.products import inner_products
from kamtorch.ops.neighbours import nearest, squared_distances, sum_over_context


def slowly(queries, candidates):
    return (queries.double()[:, :, None] - candidates.double()[:, None]).square().sum(-1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(3, 9, 4), (6, 1, 1), (7, 70, 130), (131, 64, 300), (65, 5, 9)])
def test_the_compiled_products_equal_torchs(shape, dtype):
    left, right = (torch.rand(2, rows, shape[2], dtype=dtype) for rows in shape[:2])
    torch.testing.assert_close(inner_products(left, right), left @ right.mT)
    torch.testing.assert_close(inner_products(left, left), left @ left.mT)


@pytest.mark.parametrize("compiled_from", [0, 2**62], ids=["compiled", "plain"])
@pytest.mark.parametrize("level", [1, 1e-6])
def test_quiet_and_repeated_frames_find_the_neighbours_of_float64(
    level, compiled_from, monkeypatch
):
    monkeypatch.setattr(neighbours, "_COMPILED_FROM", compiled_from)
    rows = level * (torch.rand(1, 10, 200).repeat(1, 4, 1) + 1e-3 * torch.rand(1, 40, 200))
    with torch.autocast("cpu"):
        distances = squared_distances(rows, rows)
    assert distances.min() >= 0
    torch.testing.assert_close(distances.double(), slowly(rows, rows), rtol=0, atol=2e-4 * level**2)
    places = nearest(distances, torch.ones(40, dtype=torch.bool), 4)[1]
    assert (places[0] % 10 == torch.arange(40)[:, None] % 10).all()


def test_summed_diagonals_are_the_distances_between_stacks_of_frames():
    queries, candidates = torch.rand(2, 9, 4).double(), torch.rand(2, 12, 4).double()
    stacks = [rows.unfold(1, 5, 1).flatten(2) for rows in (queries, candidates)]
    torch.testing.assert_close(sum_over_context(slowly(queries, candidates), 2), slowly(*stacks))


def test_too_few_candidates_leave_infinite_distances():
    distances, places = nearest(torch.tensor([3.0, 1, 2]), torch.tensor([True, False, True]), 5)
    assert distances.tolist() == [2, 3, torch.inf]
    assert places[:2].tolist() == [2, 0]
