import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kamtorch.cli import examples
from kamtorch.io.stores.dictionaries import load_dictionary
from kamtorch.io.stores.keywords import cached_path
from tests.freesound_stand_in import KEY, LICENCE, ring, standing_in
from tests.takes import write_take


@pytest.fixture
def site(monkeypatch):
    with standing_in(monkeypatch) as site:
        yield site


@pytest.fixture
def rings():
    Path("rings").mkdir()
    Path("rings/one.ogg").write_bytes(ring())
    return Path("rings")


def peaks(dictionary):
    return dictionary.frequencies[dictionary.templates.argmax(0)]


def test_a_folder_is_learned_without_its_bad_files(run, rings):
    (rings / "broken.wav").write_text("notes")
    answer = run("learn", rings, "-o", "ring.npz", "--rank", 1)
    assert answer.status == 0
    assert "broken.wav" in answer.err
    dictionary = load_dictionary("ring.npz")
    assert dictionary.credits == [{"title": "one.ogg"}]
    assert peaks(dictionary).tolist() == pytest.approx([1000], abs=25)
    assert run("learn", rings, "-o", "ring.npz").status == 1
    assert run("learn", rings, "-o", rings / "one.ogg", "--force").status == 1


def test_examples_on_the_fly_equal_a_learned_file(run, rings):
    run("learn", rings, "-o", "ring.npz")
    call = ("restore", write_take(Path("a.wav")), "--method", "nmf", "--at", "0.9-1.1")
    run(*call, "-o", "file.wav", "--interference", "ring.npz")
    run(*call, "-o", "folder.wav", "--examples", rings)
    run(*call, "-o", "shipped.wav")
    assert Path("folder.wav").read_bytes() == Path("file.wav").read_bytes()
    assert Path("folder.wav").read_bytes() != Path("shipped.wav").read_bytes()


def test_long_examples_are_sampled_from_end_to_end_within_the_limit(monkeypatch):
    monkeypatch.setattr(examples, "MOST_SAMPLES", 50_000)
    soundfile.write("long.wav", np.linspace(0, 1, 200_000), 8000)
    soundfile.write("short.wav", np.zeros(2000), 8000)
    (short, _), (long, _) = examples.read_examples([Path("long.wav"), Path("short.wav")])[0]
    assert (short.numel(), long.numel()) == (2000, 48_000)
    assert long[0, 8000::16_000].tolist() == pytest.approx([0.193, 0.5, 0.807], abs=0.01)


def test_a_keyword_is_learned_without_silence_credited_cached_and_usable(run, site):
    site.largest_page, site.previews = 2, {"/previews/1.ogg": b"not audio"}
    answer = run("learn", "phone ring", "--rank", 2)
    assert answer.status == 0
    dictionary = load_dictionary(cached_path("phone ring"))
    credits = [(credit["author"], credit["licence"]) for credit in dictionary.credits]
    assert credits == [("user0", LICENCE), ("user2", LICENCE)]
    hum = dictionary.templates[abs(dictionary.frequencies - 100) < 15].sum()
    assert hum < 0.005 * dictionary.templates.sum()
    assert KEY not in answer.err + answer.out + json.dumps(dictionary.credits)

    requests = len(site.requests)
    assert run("learn", "Phone  Ring", "-o", "copy.npz").status == 0
    assert load_dictionary("copy.npz").credits == dictionary.credits
    call = ("detect", write_take(Path("a.wav")), "--method", "v1", "--interference", "phone ring")
    assert run(*call).status == 0
    assert len(site.requests) == requests


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("no key", "needs an API key in FREESOUND_API_KEY"),
        ("no network", "cannot be reached"),
        ("no result", "no such sound"),
        ("no previews", "is not audio"),
    ],
)
def test_without_sounds_the_message_points_to_a_folder(run, site, monkeypatch, trouble, cause):
    def offline(*arguments, **options):
        raise OSError("Network is unreachable")

    site.count, site.preview = (0 if trouble == "no result" else 20), b"not audio"
    if trouble == "no key":
        monkeypatch.delenv("FREESOUND_API_KEY")
    if trouble == "no network":
        monkeypatch.setattr("socket.getaddrinfo", offline)
    answer = run("learn", "phone ring")
    assert answer.status == 1
    assert cause in answer.err
    assert "kamtorch learn FOLDER" in answer.err
    assert len(site.requests) <= 6
    assert not cached_path("phone ring").exists()


def test_a_mistyped_folder_is_not_sent_as_a_keyword(run, site):
    answer = run("learn", "private/rings", "-o", "x.npz")
    assert (answer.status, site.requests) == (1, [])
    assert "No such file" in answer.err
