import json
from pathlib import Path

import pytest

from kamtorch import KamtorchError, Region
from kamtorch.io.stores.edits import accepted_regions, load_edits, load_written, save_edits

VERSION_1 = Path(__file__).with_name("edits-v1.json")  # as release fcf6321 wrote it


def test_version_1_opens_whole_and_gives_the_same_repairs():
    edits, stored = load_edits(VERSION_1, 10), json.loads(VERSION_1.read_bytes())
    assert [(x.state, x.by) for x in edits] == [
        ("accepted", "bulk"),
        ("undecided", "detector"),
        ("accepted", "user"),
        ("rejected", "user"),
        ("accepted", "user"),
        ("accepted", "user"),
    ]
    for edit, event in zip(edits, stored["events"], strict=True):
        assert {**edit.as_json(), "accepted": edit.accepted}.items() >= event.items()
    found = {"kind": "cough", "audibility": 12.5}
    assert accepted_regions(edits) == [
        Region(1, 1.5, confidence=0.93, low=350, **found),
        Region(3, 3.5, label="cough", **found),
        Region(5, 5.5, label="cough", strength=0.6, **found),
        Region(6, 6.5, label="chair", high=4000),
    ]
    assert list(load_written(VERSION_1)) == stored["written"]


def test_version_2_gives_back_what_was_saved(tmp_path):
    edits = load_edits(VERSION_1)
    edits[0] = edits[0]._replace(state="deleted", by="bulk", chosen_tool="room-tone+learned")
    save_edits(path := tmp_path / "a.edits.json", edits, 10, {"a.wav 1 2": "abc"})
    assert load_edits(path, 10) == edits and load_written(path) == {"a.wav 1 2": "abc"}
    assert json.loads(path.read_bytes())["version"] == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "newer"),
        ({"seconds": 9}, "of 9.000 s"),
        ({"events": 1}, "damaged"),
        ({"events": [{"start": 1, "end": 2, "state": "yes"}]}, "state"),
        ({"events": [{"start": 1, "end": 2, "state": "accepted", "chosen_tool": 3}]}, "tool"),
    ],
)
def test_edits_that_do_not_fit_are_refused(tmp_path, change, cause):
    path = tmp_path / "a.edits.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_bytes()) | change))
    with pytest.raises(KamtorchError, match=f"a.edits.json: .*{cause}"):
        load_edits(path, 10)
