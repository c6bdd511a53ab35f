from pathlib import Path

import numpy as np
import pytest
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.io.stores.archive import write_archive
from kamtorch.io.stores.dictionaries import (
    find_dictionary,
    load_dictionary,
    save_dictionary,
    shipped_keywords,
)
from kamtorch.io.stores.keywords import cached_path
from kamtorch.stages import Dictionary, Grid

VERSION_1 = Path(__file__).parent / "dictionary-v1.npz"
ARRAYS = {"templates": np.ones((2, 1)), "frequencies": np.array([0.0, 1.0])}
HEADER = {"name": "", "credits": []}


def test_a_version_1_file_still_loads():
    dictionary = load_dictionary(VERSION_1)
    assert (dictionary.name, dictionary.credits) == ("Tür", [{"author": "kamtorch"}])
    assert dictionary.templates.tolist() == [[1, 0], [3, 2], [0, 2]]
    assert dictionary.frequencies.tolist() == [0, 100, 200]


def test_templates_are_read_at_any_frequencies_and_are_empty_above_their_band():
    templates = load_dictionary(VERSION_1)(Grid(torch.tensor([0.0, 50, 200, 250]), 1, 50))
    torch.testing.assert_close(templates, torch.tensor([[1, 0], [2, 1], [0, 2], [0, 0]]) / 3)


def test_a_saved_dictionary_comes_back(tmp_path):
    saved = Dictionary(torch.rand(5, 3), torch.arange(5.0), name="é", credits=[{"title": "a"}])
    save_dictionary(saved, tmp_path / "new/${x} é.dict")
    back = kamtorch.load("v3", sample_rate=8000, interference=tmp_path / "new/${x} é.dict")
    back = back.decomposition.dictionary
    torch.testing.assert_close(back.state_dict(), saved.state_dict(), rtol=0, atol=0)
    assert (back.name, back.credits) == (saved.name, saved.credits)


def test_with_no_keyword_all_shipped_dictionaries_are_joined():
    assert shipped_keywords() == ["chair", "cough", "door", "drop", "scream"]
    each = [find_dictionary(keyword.title()) for keyword in shipped_keywords()]
    assert all(dictionary.credits for dictionary in each)
    joined = torch.cat([dictionary.templates for dictionary in each], 1)
    torch.testing.assert_close(find_dictionary(None).templates, joined)


def test_a_learned_keyword_is_found_but_hides_no_shipped_one(tmp_path, monkeypatch):
    monkeypatch.setenv("KAMTORCH_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Phone Ring").mkdir()  # a folder of that name is no dictionary
    for keyword in ("phone ring", "cough"):
        save_dictionary(load_dictionary(VERSION_1), cached_path(keyword))
    model = kamtorch.load("v3", sample_rate=8000, interference="Phone Ring")
    assert model.decomposition.dictionary.name == "Tür"
    assert find_dictionary("cough").name == "cough"


@pytest.mark.parametrize(
    ("kind", "version", "changes", "cause"),
    [
        ("dictionary", 2, {}, "upgrade"),
        ("dictionary", "1", {}, "not a kamtorch dictionary"),
        ("weights", 1, {}, "not a kamtorch dictionary"),
        ("dictionary", 1, {"templates": np.array([{}])}, "not a kamtorch dictionary"),  # a pickle
        ("dictionary", 1, {"templates": -np.ones((2, 1))}, "damaged"),
        ("dictionary", 1, {"templates": np.zeros((2, 1))}, "damaged"),
        ("dictionary", 1, {"templates": np.full((2, 1), np.nan)}, "damaged"),
        ("dictionary", 1, {"templates": np.ones((3, 1))}, "damaged"),
        ("dictionary", 1, {"templates": np.ones((2, 0))}, "damaged"),
        ("dictionary", 1, {"frequencies": np.array([1.0, 0.0])}, "damaged"),
    ],
)
def test_a_wrong_archive_is_refused_by_name(tmp_path, kind, version, changes, cause):
    write_archive(tmp_path / "odd.npz", kind, version, HEADER, ARRAYS | changes)
    with pytest.raises(KamtorchError, match=rf"odd\.npz: .*{cause}"):
        load_dictionary(tmp_path / "odd.npz")


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "odd.npz"
    flipped = [whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :] for at in range(len(whole))]
    for content in (b"", b"text", whole[:-30], *flipped):
        path.write_bytes(content)
        try:
            assert load_dictionary(path).templates.sum() == 8
        except KamtorchError as error:
            assert "odd.npz" in str(error)


@pytest.mark.parametrize("name", ["missing.npz", "."])
def test_what_is_no_file_cannot_be_read(tmp_path, name):
    with pytest.raises(KamtorchError, match="cannot be read"):
        load_dictionary(tmp_path / name)
