import socket

import pytest

from kamtorch import KamtorchError
from kamtorch.io.remote import freesound
from kamtorch.io.remote.freesound import Freesound, Sound
from tests.freesound_stand_in import KEY, LICENCE, serving, standing_in


@pytest.fixture(autouse=True)
def site(monkeypatch):
    with standing_in(monkeypatch) as site:
        yield site


def search():
    return list(Freesound().search("phone & ring", 30))


def test_pages_are_followed_at_one_request_a_second(site):
    site.count, site.largest_page = 5, 2
    sounds = search()
    assert [sound.credit["author"] for sound in sounds] == [f"user{n}" for n in range(5)]
    assert sounds[0].credit["licence"] == LICENCE
    assert [request.query["query"] for request in site.requests] == ["phone & ring"] * 3
    assert site.waits == [1, 1]


def test_endless_paging_is_cut_off(site):
    site.count, site.largest_page = 50, 1
    assert len(search()) == 10


def test_the_key_goes_to_the_search_alone(site):
    with serving() as other:
        site.largest_page, site.links = 2, other.url
        client = Freesound()
        sounds = list(client.search("ring", 30))
        assert len(sounds) == 3
        assert other.requests == []

        assert client.download(sounds[0]) == site.preview
        assert site.requests[-1].key is None

        site.script = [(302, b"", {"Location": f"{other.url}/apiv2/search/"})]
        with pytest.raises(KamtorchError):
            search()
        assert [request.key for request in other.requests] == [None]


def test_a_rate_limit_is_waited_out(site):
    site.script = [(429, {"detail": "limit of 60/minute"}, {"Retry-After": 7}), (503, b"")]
    assert len(search()) == 3
    assert site.waits == [7, 4]


@pytest.mark.parametrize(
    ("answer", "requests", "message"),
    [
        ((429, {"detail": "limit of 2000/day"}), 1, "2000/day"),
        ((429, {"detail": "slow down"}, {"Retry-After": 9000}), 1, "slow down"),
        ((429, {"detail": "limit of 60/minute"}), 4, "60/minute"),
        ((500, b"<html>"), 4, "500"),
        ((400, {"detail": f"bad\n{KEY}"}), 1, r"400: bad \*\*\*$"),
        ((200, b"<html>Sign in to the Wi-Fi"), 1, "not a list of sounds"),
        ((200, {"results": [3]}), 1, "not a list of sounds"),
        ((200, b"{", {"Content-Length": 100}), 4, "cut short"),
    ],
)
def test_failures_end_after_a_bounded_number_of_tries(site, answer, requests, message):
    site.script = [answer] * 10
    with pytest.raises(KamtorchError, match=message):
        search()
    assert len(site.requests) == requests


@pytest.mark.parametrize("key", ["wrong-secret", "line\nbreak-secret"])
def test_a_bad_key_is_not_repeated_in_the_message(monkeypatch, key):
    monkeypatch.setenv("FREESOUND_API_KEY", key)
    with pytest.raises(KamtorchError, match="FREESOUND_API_KEY") as error:
        search()
    assert "secret" not in str(error.value)


def test_a_server_that_never_answers_times_out(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(freesound, "SEARCH_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/")
        monkeypatch.setattr(freesound, "_TIMEOUT", 0.02)
        with pytest.raises(KamtorchError, match="cannot be reached: timed out"):
            search()


def test_an_oversized_preview_is_dropped(monkeypatch):
    sound = search()[0]
    monkeypatch.setattr(freesound, "_LARGEST_ANSWER", 100)
    with pytest.raises(KamtorchError, match="too long"):
        Freesound().download(sound)


def test_a_preview_cannot_name_a_local_file(tmp_path):
    (tmp_path / "private.ogg").write_bytes(b"mine")
    with pytest.raises(KamtorchError, match="web address"):
        Freesound().download(Sound((tmp_path / "private.ogg").as_uri(), {}))
