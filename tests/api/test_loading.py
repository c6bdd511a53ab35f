from typing import get_args

import pytest
import torch
from hydra.utils import get_class

import kamtorch
from kamtorch import KamtorchError
from kamtorch.building import config_names, configs, read_config
from kamtorch.building.loading import RestorerName, SeparatorName
from kamtorch.stages import KNNKernel, RatioMask


def load(method="v3", **overrides):
    return kamtorch.load(method, **{"sample_rate": 8000, **overrides})


def test_an_override_merges_unless_it_names_a_stage():
    usual = load().kernel
    for kernel in (load(kernel={"k": 3}).kernel, load(**{"kernel.k": 3}).kernel):
        assert (kernel.k, kernel.context) == (3, usual.context)
    assert load(kernel={"_target_": "kamtorch.stages.KNNKernel", "k": 3}).kernel.context == 0
    assert load(kernel=KNNKernel(k=4)).kernel.k == 4
    assert load(selection=None).selection is None


def test_a_users_file_builds_on_a_shipped_method(tmp_path):
    (tmp_path / "mine.yaml").write_text("defaults: [nmf, _self_]\nmask: {exponent: 3}\n")
    mask = load(tmp_path / "mine.yaml").mask
    assert isinstance(mask, RatioMask)
    assert mask.exponent == 3


def test_as_in_hydra_what_follows_self_wins(tmp_path):
    (tmp_path / "mine.yaml").write_text("defaults: [_self_, v3]\nkernel: {k: 2, exponent: 0.5}\n")
    kernel = load(tmp_path / "mine.yaml").kernel
    assert (kernel.k, kernel.exponent) == (load().kernel.k, 0.5)


def test_override_replaces_an_inherited_stage_and_keeps_the_files_own_settings(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "defaults: [v3, _self_, override detector: learned]\ndetector: {hmm: {lead: 0.5}}\n"
    )
    expected = configs.read_config("method/detector", "learned")
    expected.hmm.lead = 0.5
    assert configs.read_config("method", tmp_path / "mine.yaml").detector == expected
    assert load(tmp_path / "mine.yaml").detector.hmm.lead == 0.5


@pytest.mark.parametrize(
    "text",
    [
        *("", "a: [", "- 1", "7", "k: 1", "a: ${{", "defaults: 3", "defaults: [3]"),
        "defaults: ['{path}']",
        "defaults: [detector: '{path}']",
        "defaults: ['${{x}}']",
        "defaults: [v3]\nkernel: [1]",
        "defaults: [v3, override front_end: vqt]",
    ],
)
def test_a_file_that_is_no_method_is_named(tmp_path, text):
    path = tmp_path / "mine.yaml"
    path.write_text(text.format(path=path))
    with pytest.raises(KamtorchError, match=r"mine\.yaml"):
        load(path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "v9"}, "unknown method 'v9'.*v3"),
        ({"method": None}, "unknown method None"),
        ({"method": "missing.yaml"}, "missing.yaml"),
        ({"interference": "moo"}, "unknown interference 'moo'.*cough"),
        ({"interference": "x" * 5000}, "unknown interference"),
        ({"method": {"a": "${"}}, "not valid"),
        ({"method": "default", "without.x": 1}, "'x'"),
        ({"method": "default", "without.x.y": 1}, "'x'"),
        ({"sample_rate": 44.1}, "44.1"),
        ({"kernel": {"k": 0}}, "k is 0"),
        ({"kernel": {"kk": 1}}, "kk"),
        ({"decomposition.nmf.rank": 0}, "rank is 0"),
    ],
)
def test_a_wrong_call_gets_one_line_that_names_the_cause(arguments, cause):
    with pytest.raises(KamtorchError, match=cause) as caught:
        load(**arguments)
    assert "\n" not in str(caught.value)


def test_no_global_random_number_is_drawn():
    before = torch.get_rng_state()
    load("default")(torch.ones(4000))
    assert torch.equal(torch.get_rng_state(), before)


def test_the_names_that_type_checkers_know_are_the_shipped_methods():
    restorers, separators = (
        [name for part in get_args(names) for name in get_args(part)]
        for names in (RestorerName, SeparatorName)
    )
    assert sorted([*restorers, *separators, "oracle"]) == config_names("method")
    for names, kind in ((restorers, kamtorch.Restorer), (separators, kamtorch.Separator)):
        targets = {read_config("method", name)["_target_"] for name in names}
        assert all(issubclass(get_class(target), kind) for target in targets)
