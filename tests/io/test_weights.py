from pathlib import Path

import pytest
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.io.stores.archive import read_archive
from kamtorch.io.stores.weights import load_weights, save_weights


def assert_equal(actual, expected):
    torch.testing.assert_close(dict(actual), dict(expected), rtol=0, atol=0)


def tuned(method, **settings):
    """A method whose weights no longer lie on the grid of half precision."""
    model = kamtorch.load(method, sample_rate=8000, **settings)
    for values in model.state_dict().values():
        values.mul_(1.0001)
    return model


@pytest.mark.parametrize("method", ["v3", "evidence"])
def test_a_whole_method_loads_back_exactly(tmp_path, method):
    model, fresh = tuned(method), kamtorch.load(method, sample_rate=8000)
    save_weights(model.state_dict(), tmp_path / "whole.npz", {})
    fresh.load_state_dict(load_weights(tmp_path / "whole.npz"))
    assert_equal(fresh.state_dict(), model.state_dict())


def test_a_config_takes_each_stage_from_the_file_of_a_whole_method(tmp_path):
    model, source = tuned("evidence"), str(tmp_path / "whole.npz")
    save_weights(model.state_dict(), source, {})
    loaded = kamtorch.load(
        "evidence",
        sample_rate=8000,
        weights={"source": source, "part": "repair"},
        detector={"weights": {"source": source, "part": "detector"}},
    )
    assert_equal(loaded.state_dict(), model.state_dict())
    assert_equal(load_weights("detector", part="detector"), load_weights("detector"))


def test_every_kind_of_tensor_keeps_its_values_under_any_name(tmp_path):
    state = {
        "file": torch.tensor([96000.0, 1e-9]),
        "allow_pickle": torch.tensor(100_001),
        "flags": torch.tensor([True, False]),
        "filters": torch.tensor([1 + 2j]),
        "fine": torch.tensor([0.1], dtype=torch.float64),
    }
    save_weights(state, tmp_path / "state.npz", {})
    assert_equal(load_weights(tmp_path / "state.npz"), state)


def test_rounded_weights_are_stored_in_half_precision(tmp_path):
    save_weights({"weight": torch.randn(5).half().float()}, tmp_path / "half.npz", {})
    assert read_archive(tmp_path / "half.npz", "weights", 1)[1]["weight"].dtype == "float16"


def test_weights_of_the_first_release_load():
    weight = torch.tensor([[0.5, -1.25], [0.1, 3.0]]).half().float()
    expected = {"head.weight": weight, "head.bias": torch.tensor([2.0, 0.0])}
    assert_equal(load_weights(Path(__file__).with_name("weights-v1.npz")), expected)


@pytest.mark.parametrize(
    ("name", "notes", "message"), [("header", {}, "rename"), ("weight", {"at": Path()}, "JSON")]
)
def test_what_cannot_be_stored_is_refused_and_the_old_file_kept(tmp_path, name, notes, message):
    (tmp_path / "old.npz").write_text("old")
    with pytest.raises(KamtorchError, match=rf"old\.npz: .*{message}"):
        save_weights({name: torch.ones(1)}, tmp_path / "old.npz", notes)
    assert (tmp_path / "old.npz").read_text() == "old"
