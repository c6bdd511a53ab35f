from types import SimpleNamespace

import pytest
import torch

from kamtorch import KamtorchError
from kamtorch.datasets.mixtures import Entry, Mixture, MixtureSet
from kamtorch.sweep import loading

CPU, GPU = torch.device("cpu"), torch.device("cuda")


@pytest.mark.parametrize(
    ("cores", "shared_bytes", "expected"),
    [(32, 2**40, 4), (4, 2**40, 3), (1, 2**40, 1), (32, 64 * 2**20, 0)],
)
def test_a_gpu_gets_the_workers_that_there_is_room_for(
    monkeypatch, tmp_path, cores, shared_bytes, expected
):
    monkeypatch.setattr(loading, "usable_cores", lambda: cores)
    monkeypatch.setattr(loading, "_SHARED_MEMORY", tmp_path)
    monkeypatch.setattr(loading.shutil, "disk_usage", lambda _: SimpleNamespace(free=shared_bytes))
    assert loading.worker_count("auto", GPU) == expected
    assert (loading.worker_count("auto", CPU), loading.worker_count(7, GPU)) == (0, 7)
    with pytest.raises(KamtorchError, match="workers is 'many'"):
        loading.worker_count("many", CPU)


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize(("seconds", "ahead"), [(30, 16), (None, 4)])
def test_a_whole_batch_of_short_mixtures_waits_in_pinned_memory(seconds, ahead):
    dataset = MixtureSet([], seconds=seconds)
    loader = loading.load_ahead(dataset, range(99), GPU, workers=2, batch_size=16)
    assert (loader.pin_memory, loader.num_workers * loader.prefetch_factor) == (True, ahead)
    assert not loading.load_ahead(dataset, range(99), CPU, workers=0, batch_size=16).pin_memory


def test_the_loader_pins_a_mixtures_audio(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda *_: "pinned")
    mixture = Mixture(Entry("a", "a"), torch.zeros(2, 1, 8), torch.zeros(1, 2))
    assert torch.utils.data._utils.pin_memory.pin_memory(mixture).sources == "pinned"
