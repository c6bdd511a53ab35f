"""What a GPU would do differently, checked without one."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map

import kamtorch
from kamtorch import KamtorchError
from kamtorch.building import choose_device
from kamtorch.metrics import ratios
from kamtorch.ops import blocks
from kamtorch.ops.blocks import cached_blocks
from kamtorch.stages import CQT


@pytest.mark.parametrize(("capability", "chosen"), [((6, 1), "cpu"), ((8, 9), "cuda")])
def test_a_card_older_than_torchs_kernels_is_passed_over_or_refused(
    monkeypatch, capability, chosen
):
    facts = {"is_available": True, "device_count": 1, "get_device_name": "a card"}
    facts |= {"get_device_capability": capability, "get_arch_list": ["sm_75", "sm_90a", "sm_120"]}
    for name, value in facts.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, value=value: value)
    assert choose_device("auto").type == chosen
    if chosen == "cpu":
        with pytest.raises(KamtorchError, match="no kernels for a card"):
            choose_device("cuda")


def test_the_constant_q_transform_never_adds_twice_to_one_place_in_one_call():
    most = []

    class Counting(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            if func.__name__.startswith("index_add"):
                most.append(int(args[2].bincount().max()))
            return func(*args, **kwargs or {})

    transform = CQT(sample_rate=8000)
    with Counting():
        transform.inverse(transform(torch.randn(1, 1, 4000)), 4000)
    assert set(most) == {1}


def test_a_large_batch_shares_one_budget_on_a_gpu():
    def elements_at_once(batch):
        block = cached_blocks(4096, 2**18, torch.empty(batch, 1, device="meta"))[0]
        return batch * block.stop * 2**18

    assert elements_at_once(64) == elements_at_once(8) == elements_at_once(1) == 2**28


@pytest.mark.parametrize(
    ("free", "budget"), [(140, 1024), (33, 1024), (23, 512), (7, 128), (0, 32)]
)
def test_the_budget_follows_the_free_memory_within_32_bit_indexing(monkeypatch, free, budget):
    monkeypatch.setattr(blocks, "free_memory", lambda _: free * 2**30)
    assert blocks.memory_budget(torch.empty(1, device="meta"), 2**40) == budget * 2**20


@pytest.mark.parametrize("name", ["prop01", "repet-sim"])
def test_a_batch_in_groups_has_the_same_result(name, pretend, monkeypatch):
    model = kamtorch.load(name, sample_rate=8000).to("cuda", torch.float64)
    audio = torch.randn(3, 2, 4000, dtype=torch.float64).cuda()
    marked = torch.stack([kamtorch.region_mask([(x, x + 0.05)], 8000, 4000) for x in (0, 0.1, 0.2)])
    arguments = audio, *[marked] * (name == "prop01"), torch.tensor([4000, 3000, 3500])
    sizes = []
    model.transform.register_forward_hook(lambda _, given, __: sizes.append(len(given[0])))
    with torch.no_grad():
        whole = model(*arguments)
        two_spectra = 2 * 2 * 16 * model.transform.cell_count(4000)
        monkeypatch.setattr(blocks, "memory_budget", lambda *_: two_spectra // 3 + 1)
        grouped = model(*arguments)
    assert sizes == [3, 2, 1]
    torch.testing.assert_close(*tree_map(torch.Tensor.cpu, (grouped, whole)))


def test_a_batch_that_is_scored_in_parts_has_the_same_ratios(monkeypatch):
    sources, lengths = torch.randn(5, 2, 1, 900), torch.tensor([900, 800, 900, 700, 600])
    estimates = sources[:, :1] + 0.2 * torch.randn(3, 5, 1, 1, 900)
    whole = ratios.bss_eval(sources, estimates, lengths, taps=8)
    monkeypatch.setattr(ratios, "_MOST_SAMPLES", 2 * 5 * 900)
    torch.testing.assert_close(ratios.bss_eval(sources, estimates, lengths, taps=8), whole)
