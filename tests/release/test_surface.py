"""`surface.json` lists what releases a4e52ec and fcf6321 offered. It never shrinks."""

import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
from hydra.utils import get_object

from kamtorch.old_paths import MOVED
from tests.release.surface import config_keys, flags, parameters

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_bytes())
CONF = Path(__file__).parents[2] / "conf"


@pytest.mark.parametrize("module", [name for name, held in RELEASED["names"].items() if held])
def test_a_released_import_path_gives_its_names(module):
    names = RELEASED["names"][module].split()
    assert [name for name in names if not hasattr(import_module(module), name)] == []
    assert all(get_object(f"{module}.{name}") is not None for name in names)


@pytest.mark.parametrize("function", RELEASED["parameters"])
def test_a_released_call_still_fits(function):
    old, new = RELEASED["parameters"][function].split(), parameters(resolve_name(function))
    added = [each for each in new if each not in old and each[:-1] not in old]
    assert [each for each in old if each not in new and f"{each}=" not in new] == []
    assert all(each.endswith("=") for each in added)
    positional = [each.rstrip("=") for each in old if not each.startswith("*")]
    assert [each.rstrip("=") for each in new[: len(positional)]] == positional


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    assert set(RELEASED["flags"][command].split()) <= set(flags()[command])


@pytest.mark.parametrize("file", RELEASED["keys"])
def test_a_config_keeps_its_keys(file):
    assert set(RELEASED["keys"][file].split()) <= set(config_keys(CONF / file))


@pytest.mark.parametrize("target", RELEASED["targets"])
def test_a_released_target_is_found(target):
    assert callable(get_object(target))


@pytest.mark.parametrize("module", MOVED)
def test_an_old_path_gives_the_very_objects_of_the_new_one(module):
    assert f"kamtorch.{module}" in RELEASED["names"]
    if "triton" in module:
        pytest.importorskip("triton")
    old, new = (import_module(f"kamtorch.{x}") for x in (module, MOVED[module].split()[-1]))
    names = [name for name in vars(new) if not name.startswith("_")]
    assert names and all(getattr(old, name) is getattr(new, name) for name in names)
