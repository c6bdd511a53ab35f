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
from tests.takes import samples_of

EVENTS = [
    {"start": 1.9, "end": 2.4, "accepted": False},
    {"start": 5.9, "end": 6.4, "low": 600, "strength": 0.8, "accepted": True},
]


def ask(server, route, body=None, token=None, **headers):
    connection = HTTPConnection(*server.server_address)
    headers = {"Origin": f"http://{server.host}", **headers}
    headers = {name: value for name, value in headers.items() if value}
    path = f"/{token or server.token}/{route}"
    connection.request("GET" if body is None else "POST", path, body and json.dumps(body), headers)
    with connection.getresponse() as response:
        return response.status, response.read()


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
    assert len(load_edits(server.session.sidecar)) == 1
    assert ask(server, "state", Origin=None)[0] == ask(server, *edit)[0] == 200


@pytest.mark.parametrize(
    "route", ["marks.txt", "../marks.txt", "../server.py", "preview/7/0", "tile/3/0/0"]
)
def test_no_request_reaches_another_file(server, route):
    assert ask(server, route)[0] == 404


@pytest.mark.parametrize(
    "events",
    [
        None,
        [3],
        [{"start": "a", "end": 2}],
        [{"start": 11, "end": 12}],
        [{"start": 1, "end": 2, "strength": 2}],
    ],
)
def test_bad_edits_are_refused_and_the_stored_ones_kept(server, events):
    assert ask(server, "edits", {"revision": 0, "events": events})[0] == 400
    assert [tuple(x.region) for x in load_edits(server.session.sidecar)] == [(1.9, 2.4)]


def test_a_second_page_cannot_undo_the_firsts_edits(server):
    assert ask(server, "edits", {"revision": 0, "events": EVENTS})[0] == 200
    assert ask(server, "edits", {"revision": 0, "events": []})[0] == 409
    assert len(load_edits(server.session.sidecar)) == 2


@pytest.mark.parametrize("zoom", [2, 5, 8])
def test_a_tile_shows_the_burst_at_its_time(server, zoom):
    seconds = 0.512 * 2**zoom
    tile = ask(server, f"tile/0/{zoom}/{int(6.15 // seconds)}")[1]
    treble = np.asarray(Image.open(io.BytesIO(tile)).convert("L"), float)[:60].mean(0)
    burst, calm = (int(time % seconds / seconds * 256) for time in (6.15 + 0.1 * (zoom == 2), 7.5))
    assert zoom == 8 or treble[burst] > treble[calm] + 60
    assert treble[int(10 / seconds * 256) + 3 :].max(initial=0) < 20  # past the end


def test_the_preview_the_button_and_the_labels_option_give_the_same_samples(server, take):
    ask(server, "edits", {"revision": 0, "events": EVENTS})
    clip = json.loads(ask(server, "preview/1/0")[1])
    assert ask(server, "write", {"now": True})[0] == 200
    other = take.with_name("other.wav")
    assert (
        main(
            [
                "restore",
                str(take),
                "--method=kam",
                f"--labels={server.session.sidecar}",
                f"-o{other}",
            ]
        )
        == 0
    )
    before, after = samples_of(take), samples_of(take.with_stem(f"{take.stem}-restored"))
    assert np.array_equal(after, samples_of(other))
    assert np.array_equal(before[:40_000], after[:40_000]) and not np.array_equal(before, after)
    for sound, expected in zip(clip["sounds"], (before, after), strict=True):
        samples = np.frombuffer(base64.b64decode(sound), "<f4").reshape(2, -1).T
        np.testing.assert_allclose(samples[200:-200], expected[39_400:59_000], atol=1e-7)


def test_edits_are_taken_up_again_and_never_dropped_unasked(review, take):
    labels = f"--labels={take.with_name('marks.txt')}"
    with review(labels) as server:
        ask(server, "edits", {"revision": 0, "events": EVENTS})
    with review(labels, "--force") as server:
        events = json.loads(ask(server, "state")[1])["events"]
    assert all(x.items() >= y.items() for x, y in zip(events, EVENTS, strict=True))
    with review(labels, "--fresh") as server:
        assert len(server.session.edits) == 1
    assert len(load_edits(server.session.sidecar.with_suffix(".1.json"))) == len(EVENTS)


def test_only_an_output_that_the_page_wrote_is_replaced_unasked(review, take):
    output = take.with_name("out.wav")
    flags = f"--labels={take.with_name('marks.txt')}", f"-o{output}"
    for _ in range(2):
        with review(*flags) as server:
            assert [ask(server, "write", {"": 0})[0] for _ in range(2)] == [200, 200]
    with review(*flags) as server:
        output.write_text("another's")
        assert ask(server, "write", {"": 0})[0] == 400
    with pytest.raises(KamtorchError, match=r"out\.wav exists"), review(*flags):
        pass
    assert output.read_text() == "another's"


def test_edits_are_refused_as_labels_of_another_recording(server, take):
    soundfile.write(other := take.with_name("other.wav"), [0.0] * 40_000, 8000)
    with pytest.raises(KamtorchError, match=r"for a recording of 10\.000 s"):
        kamtorch.restore_file(other, labels=server.session.sidecar, method="nothing")


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 2}, "newer"), ({"seconds": 9}, "of 9.000 s"), ({"events": 1}, "damaged")],
)
def test_edits_that_do_not_fit_are_refused(tmp_path, change, cause):
    path = tmp_path / "a.edits.json"
    stored = {"format": "kamtorch edits", "version": 1, "seconds": 10, "events": EVENTS}
    path.write_text(json.dumps(stored))
    assert [x.accepted for x in load_edits(path, 10)] == [False, True]
    path.write_text(json.dumps(stored | change))
    with pytest.raises(KamtorchError, match=f"a.edits.json: .*{cause}"):
        load_edits(path, 10)
