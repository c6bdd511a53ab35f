import os
import subprocess
import sys
import threading

import pytest
import torch

import kamtorch
from kamtorch.inference.workers import in_order, worker_count
from tests.pipeline.stand_ins import Subtracter
from tests.takes import chord, with_bursts


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_jobs_run_side_by_side_on_their_share_of_the_threads_and_return_in_order(two_threads):
    meeting, drawn = threading.Barrier(2, timeout=60), []

    def jobs():
        for number in range(8):
            drawn.append(threading.current_thread())
            yield lambda number=number: (meeting.wait(), number, torch.get_num_threads())[1:]

    results = in_order(jobs(), 2)
    assert next(results) == (0, 1) and len(drawn) == 3
    assert list(results) == [(number, 1) for number in range(1, 8)]
    assert set(drawn) == {threading.current_thread()}
    seen = []
    later = threading.Thread(target=lambda: seen.append(torch.get_num_threads()))
    later.start()
    later.join()
    assert [torch.get_num_threads(), *seen] == [2, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere torch's own setter is used")
def test_the_callers_batched_solve_still_works_afterwards():
    script = """
import torch
from kamtorch.inference.workers import in_order
assert list(in_order([torch.get_num_threads] * 3, 2)) == [1, 1, 1]
matrices, sides = torch.randn(2, 512, 512) + 50 * torch.eye(512), torch.randn(2, 512, 2)
assert (matrices @ torch.linalg.solve(matrices, sides) - sides).abs().max() < 1e-3
"""
    threads = {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | threads, timeout=120, check=True
    )


def test_a_jobs_error_reaches_the_caller_and_leaves_no_thread(two_threads):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        list(in_order([lambda n=n: 1 / n for n in (1, 0, 2, 3)], 2))
    assert threading.active_count() == before


def test_gradients_and_a_users_own_module_stay_in_the_callers_thread(two_threads):
    ours, audio = kamtorch.load("kam", sample_rate=8000).requires_grad_(False), torch.zeros(1, 8)
    assert worker_count(ours, [audio]) == 2
    assert worker_count(Subtracter(), [audio]) == worker_count(ours, [audio.requires_grad_()]) == 1


@pytest.mark.parametrize("method", ["default", "v3"])
def test_the_result_is_that_of_one_thread(two_threads, method):
    audio = torch.from_numpy(with_bursts(chord(70), 8000, (9, 9.3), (40, 40.3), (61, 61.3)).T[0])
    together = kamtorch.restore(audio, 8000, method=method)
    torch.set_num_threads(1)
    assert not together.equal(audio)
    torch.testing.assert_close(together, kamtorch.restore(audio, 8000, method=method))
