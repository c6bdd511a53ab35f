import base64
import io
import json
from http.client import HTTPConnection

import numpy as np
import pytest
import soundfile
from PIL import Image

import kamtorch
from kamtorch import KamtorchError
from kamtorch.cli import main
from kamtorch.io.stores.edits import load_edits
from kamtorch.review import ReviewServer
from tests.takes import samples_of

EVENTS = [
    {"id": "a", "take": 0, "start": 1.9, "end": 2.4, "state": "rejected"},
    {"id": "b", "take": 0, "start": 5.9, "end": 6.4, "low": 600, "strength": 0.8},
]


def ask(server, route, body=None, token=None, **headers):
    connection = HTTPConnection(*server.server_address)
    headers = {"Origin": f"http://{server.host}", **headers}
    headers = {name: value for name, value in headers.items() if value}
    path = f"/{token or server.token}/{route}"
    connection.request("GET" if body is None else "POST", path, body and json.dumps(body), headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def state(server):
    return json.loads(ask(server, "state")[1])


def replace_events(server, events):
    known = state(server)
    removed = [{"id": x["id"], "take": x["take"]} for x in known["events"]]
    body = {"revision": known["status"]["revision"], "events": [*removed, *events]}
    assert ask(server, "edits", body)[0] == 200


def write(server, replace=False):
    assert ask(server, "write", {"replace": replace})[0] == 200
    server.session.writes.finish()
    return state(server)["status"]


def stored(server):
    return load_edits(server.session.takes[0].sidecar)


def test_only_its_own_page_is_answered(server):
    assert server.server_address[0] == "127.0.0.1"
    edit = "edits", {"revision": 0, "events": []}
    refused = [
        ask(server, "state", token="guess"),
        ask(server, "state", Host="elsewhere.test"),
        ask(server, "state", Origin="http://elsewhere.test"),
        ask(server, *edit, Origin="null"),
        ask(server, *edit, Origin=None),
    ]
    assert [status for status, _ in refused] == [403] * 5
    assert len(stored(server)) == 1
    assert ask(server, "state", Origin=None)[0] == ask(server, *edit)[0] == 200


@pytest.mark.parametrize(
    "route", ["marks.txt", "../marks.txt", "../server.py", "tile/0/3/0/0", "tile/1/0/0/0"]
)
def test_no_request_reaches_another_file(server, route):
    assert ask(server, route)[0] == 404


@pytest.mark.parametrize(
    "events",
    [
        None,
        [3],
        [{"start": 1, "end": 2}],
        *(
            [EVENTS[0], EVENTS[1] | change]
            for change in ({"start": "a"}, {"start": 11, "end": 12}, {"strength": 2}, {"take": -1})
        ),
    ],
)
def test_bad_edits_are_refused_and_the_stored_ones_kept(server, events):
    assert ask(server, "edits", {"revision": 0, "events": events})[0] == 400
    assert [tuple(x.region) for x in stored(server)] == [(1.9, 2.4)]


def test_a_second_page_cannot_undo_the_firsts_edits(server):
    assert ask(server, "edits", {"revision": 0, "events": EVENTS})[0] == 200
    assert ask(server, "edits", {"revision": 0, "events": [{"id": "a", "take": 0}]})[0] == 409
    assert len(stored(server)) == 3


@pytest.mark.parametrize("zoom", [2, 5, 8])
def test_a_tile_shows_the_burst_at_its_time(server, zoom):
    seconds = 0.512 * 2**zoom
    tile = ask(server, f"tile/0/0/{zoom}/{int(6.15 // seconds)}")[1]
    treble = np.asarray(Image.open(io.BytesIO(tile)).convert("L"), float)[:60].mean(0)
    burst, calm = (int(time % seconds / seconds * 256) for time in (6.15 + 0.1 * (zoom == 2), 7.5))
    assert zoom == 8 or treble[burst] > treble[calm] + 60
    assert treble[int(10 / seconds * 256) + 3 :].max(initial=0) < 20  # past the end


def test_the_preview_the_button_and_the_labels_option_give_the_same_samples(server, take):
    replace_events(server, EVENTS)
    clip = json.loads(ask(server, "preview/0", {"event": EVENTS[1]})[1])
    assert write(server)["outputs"] == ["current"]
    other, labels = take.with_name("other.wav"), server.session.takes[0].sidecar
    assert main(["restore", str(take), "--method=kam", f"--labels={labels}", f"-o{other}"]) == 0
    before, after = samples_of(take), samples_of(take.with_stem(f"{take.stem}-restored"))
    assert np.array_equal(after, samples_of(other))
    assert np.array_equal(before[:40_000], after[:40_000]) and not np.array_equal(before, after)
    for sound, expected in zip(clip["sounds"], (before, after), strict=True):
        samples = np.frombuffer(base64.b64decode(sound), "<f4").reshape(2, -1).T
        np.testing.assert_allclose(samples[200:-200], expected[39_400:59_000], atol=1e-7)


def test_edits_are_taken_up_again_and_never_dropped_unasked(review, take):
    labels = f"--labels={take.with_name('marks.txt')}"
    with review(labels) as server:
        replace_events(server, EVENTS)
        edits = stored(server)
    with review(labels, "--force") as server:
        assert stored(server) == edits
    with review(labels, "--fresh") as server:
        assert len(stored(server)) == 1
    assert load_edits(take.with_suffix(".edits.1.json")) == edits


def test_a_list_is_added_to_earlier_edits_and_changes_no_decision(review, take, capsys):
    marks = take.with_name("marks.txt")
    with review(f"--labels={marks}") as server:
        replace_events(server, [EVENTS[0], EVENTS[1] | {"state": "deleted"}])
    marks.write_text("2\t2.3\n4\t4.5\n6\t6.3\n")
    with review(f"--labels={marks}") as server:
        assert [x.state for x in stored(server)] == ["rejected", "undecided", "deleted"]
    assert f"3 regions from {marks}, 1 added as undecided; 2 left out" in capsys.readouterr().err


def test_an_output_that_the_page_did_not_write_is_replaced_only_when_asked(review, take):
    output = take.with_name("out.wav")
    flags = f"--labels={take.with_name('marks.txt')}", f"-o{output}"
    for events in (EVENTS, EVENTS[:1]):
        with review(*flags) as server:
            replace_events(server, events)
            assert write(server)["outputs"] == ["current"]
    output.write_text("another's")
    with review(*flags) as server:
        status = write(server)
        assert status["outputs"] == ["foreign"] and "out.wav exists" in status["errors"][0]
        assert output.read_text() == "another's"
        assert write(server, replace=True)["outputs"] == ["current"]
        output.write_text("a third's")
        assert write(server)["errors"] and output.read_text() == "a third's"
    with review(*flags, "--force") as server:
        assert write(server)["outputs"] == ["current"]


def test_whether_the_output_matches_is_known_after_a_restart(review, take, proposed):
    with review() as server:
        assert state(server)["status"]["outputs"] == ["missing"]
        write(server)
        events = state(server)["events"]
        # Rejecting changes no sample, and a browser writes 1.0 as 1.
        replace_events(server, [events[0] | {"strength": 1}, events[1] | {"state": "rejected"}])
    for flags, expected in [((), "current"), (("--markers",), "stale"), ((), "current")]:
        with review(*flags) as server:
            assert state(server)["status"]["outputs"] == [expected]


def test_a_recording_that_changed_under_the_review_is_not_written(server, take):
    soundfile.write(take.with_name("new.wav"), np.zeros((80_000, 2)), 8000)
    take.with_name("new.wav").replace(take)
    status = write(server)
    assert status["outputs"] == ["missing"] and "was changed" in status["errors"][0]


def test_an_evening_leaves_out_what_cannot_be_reviewed(review, take, capsys):
    folder = take.parent
    take.with_suffix(".aiff").write_bytes(take.read_bytes())  # its edits would have the same name
    (folder / "broken.wav").write_text("no audio")
    soundfile.write(folder / "encore.wav", np.zeros(32_000), 16_000)
    soundfile.write(folder / "encore-restored.wav", np.zeros(32_000), 16_000)
    with review(inputs=[folder]) as server:
        assert [x["name"] for x in state(server)["takes"]] == [f"{take.stem}.aiff", "encore.wav"]
        assert state(server)["status"]["outputs"] == ["missing", "foreign"]
    assert capsys.readouterr().err.count("is left out") == 2
    assert main(["review", str(folder), "--like=1-2"]) == 2


def test_several_files_are_one_take_unless_they_are_an_evening(review, take, proposed):
    (spot := take.with_name("spot.wav")).write_bytes(take.read_bytes())
    for flags, views in [((), [2]), (("--evening",), [1, 1])]:
        with review(*flags, inputs=[take, spot]) as server:
            assert [len(x["views"]) for x in state(server)["takes"]] == views


def test_edits_are_refused_as_labels_of_another_recording(server, take):
    soundfile.write(other := take.with_name("other.wav"), [0.0] * 40_000, 8000)
    with pytest.raises(KamtorchError, match=r"for a recording of 10\.000 s"):
        kamtorch.restore_file(other, labels=server.session.takes[0].sidecar, method="nothing")


def test_stopping_the_command_finishes_a_write_and_says_what_is_not_written(
    take, capsys, monkeypatch
):
    def serve_briefly(server):
        server.session.write(False)
        server.session.writes.finish()
        server.session.save(0, EVENTS[1:])
        if is_written_again:
            server.session.write(False)
        raise KeyboardInterrupt

    monkeypatch.setattr(ReviewServer, "serve_forever", serve_briefly)
    flags = "--method=kam", f"--labels={take.with_name('marks.txt')}", "--fresh", "--no-browser"
    for is_written_again in (False, True):
        assert main(["review", str(take), *flags]) == 0
        is_changed = samples_of(take) != samples_of(take.with_stem(f"{take.stem}-restored"))
        assert is_changed[48_800].any() == is_written_again
        assert ("not written from the latest" in capsys.readouterr().err) != is_written_again
