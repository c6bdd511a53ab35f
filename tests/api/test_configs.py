"""A user's config is refused quickly and with its line, and building leaves no trace."""

import threading

import pytest
import torch
from omegaconf import OmegaConf

import kamtorch
from kamtorch import KamtorchError
from kamtorch.building import config_names, read_config
from kamtorch.building.configs import build
from kamtorch.building.limits import check_settings
from tests.takes import chord, with_bursts, write_take

V3 = "defaults: [v3, _self_]\n"


def multiplying(form):
    """Nine keys, each of which names the one before it nine times."""
    return V3 + "a0: &a0 {x: 1}\n" + "".join(form(n) + "\n" for n in range(1, 10))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (V3 + "kernel:\n\tk: 12", "line 3: .*a tab"),
        (V3 + "kernel: {k: 12\nx: 1\ny: 2", "line 3: .*from line 2"),
        (V3 + "x: 1\nx: 2", "line 3: .*duplicate"),
        (V3 + "x: 1\ny: \x07", "line 3: "),
        (V3 + "x: 1\ny: ${x", "line 3: "),
        (V3 + "kernel:\n  kk: 12", "line 3: .*'kk'"),
        (V3 + "kernel:\n  k: -1", "line 3: k is -1"),
        (V3 + "kernel:\n  k: 1000000", "line 3: k is 1000000; it must be at most"),
        (V3 + "x: 1e6\nkernel:\n  context: ${method.x}", "line 4: context is 1000000"),
        (multiplying(lambda n: f"a{n}: &a{n} [{9 * f'*a{n - 1},'}]"), "line 6: .*aliases"),
        (multiplying(lambda n: f"a{n}: &a{n} {{<<: [{9 * f'*a{n - 1},'}]}}"), "aliases"),
        (multiplying(lambda n: f"a{n}: x" + 9 * f"${{method.a{n - 1}}}"), "5,000 values"),
        (multiplying(lambda n: f"a{n}:" + 9 * f"\n- ${{..a{n - 1}}}"), "5,000 values"),
        (V3 + "a: &a [*a]", "line 2: .*aliases"),
        (V3 + "a: ['${method.a}']", "form a loop"),
        ("a: " + "[" * 3000 + "]" * 3000, "line 1: .*32 levels"),
        ("defaults: [" + "v3, " * 99 + "]", "more than 64 files"),
        ("#" * 300_000, "larger than"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_slip_or_an_absurd_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(KamtorchError, match=rf"mine\.yaml.*{message}"):
        kamtorch.load(tmp_path / "mine.yaml", sample_rate=8000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_may_use_aliases_and_any_encoding(tmp_path, encoding):
    text = V3 + "# café\nkernel: {k: &k 12, smoothing: *k}"
    (tmp_path / "mine.yaml").write_text(text, encoding=encoding)
    assert kamtorch.load(tmp_path / "mine.yaml", sample_rate=8000).kernel.k == 12


def test_the_bounds_admit_every_shipped_setting_and_bind_only_our_stages():
    for name in config_names("method"):
        check_settings(OmegaConf.to_container(read_config("method", name)))
    with pytest.raises(KamtorchError, match="bins_per_octave is 5000"):
        kamtorch.load("prop01", sample_rate=8000, **{"transform.cqt.bins_per_octave": 5000})
    assert build("method", {"_target_": "builtins.dict", "k": 10**6}, {}) == {"k": 10**6}


def test_building_neither_uses_nor_rewinds_the_global_generator():
    draws = []

    def layer():
        thread = threading.Thread(target=lambda: draws.append(torch.rand(3)))
        thread.start()
        thread.join()
        return torch.nn.Conv1d(2, 2, 3), torch.randn(3)

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        conv, noise = build("method", {"_target_": layer}, {})
        draws.append(torch.rand(3))
        torch.manual_seed(0)
        assert torch.equal(torch.stack(draws), torch.stack([torch.rand(3), torch.rand(3)]))
        torch.manual_seed(0)
        assert torch.equal(conv.weight, torch.nn.Conv1d(2, 2, 3).weight)
        assert torch.equal(noise, torch.randn(3))


@pytest.mark.parametrize("method", ["default", "v3"])
def test_a_default_dtype_of_float64_works_in_float64(method, tmp_path):
    audio = torch.from_numpy(with_bursts(chord(2, 8000, 1), 8000, (0.9, 1.1)).T)
    call = {"method": method, "regions": [(0.9, 1.1)], "device": "cpu"}
    expected = kamtorch.restore(audio, 8000, **call).float()
    torch.set_default_dtype(torch.float64)
    try:
        restored = kamtorch.restore(audio.float(), 8000, **call)
        source, page = write_take(tmp_path / "a.wav", channels=1), tmp_path / "a.html"
        assert kamtorch.restore_file(source, report=page, **call).regions
        direct = kamtorch.load(method, sample_rate=8000)(audio[None])
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(restored, expected, atol=1e-3, rtol=0)
    assert direct.dtype == torch.float64 and direct.isfinite().all()
