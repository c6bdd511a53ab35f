import base64
import io
import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

from kamtorch import Region, restore_file
from kamtorch.cli import main
from kamtorch.io.audio.reading import open_audio
from kamtorch.io.lists.labels import format_labels, read_labels
from kamtorch.pipeline import Outcomes, Take
from kamtorch.report import achieved, page
from tests.browsing import chromium_at, select, wait_until
from tests.takes import chord, samples_of, with_bursts

NAME = "it's <img src=x> & $(co) {{7}}.wav"
REGIONS = [
    Region(0.9, 1.1, label='</script><b id="bold">"咳"'),
    Region(2.5, 2.7, label="wrong"),
    Region(4.0, 4.2, low=800, high=3000),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("report")):
        soundfile.write(NAME, with_bursts(chord(5), 8000, *REGIONS), 8000)
        Path("list.txt").write_text(format_labels(REGIONS), encoding="utf-8")
        options = ["--method", "v1", "--labels", "list.txt", "-o", "out.wav", "--report"]
        assert main(["restore", NAME, *options]) == 0
        return Path.cwd()


@pytest.fixture(scope="module")
def browser(folder):
    with chromium_at((folder / "out.html").as_uri(), folder) as driver:
        yield driver


def embedded(path, media_type):
    found = re.findall(f'"data:{media_type};base64,([^"]+)"', path.read_text(encoding="utf-8"))
    return [io.BytesIO(base64.b64decode(content)) for content in found]


def test_the_page_refers_to_nothing_outside_itself(folder):
    text = (folder / "out.html").read_text(encoding="utf-8")
    assert set(re.findall(r'(?:src|href)="(data:|#|.)', text)) == {"data:", "#"}


def test_pictures_and_sounds_show_the_burst_gone(folder):
    before, after = (
        np.asarray(Image.open(picture).convert("L"), float)
        for picture in embedded(folder / "out.html", "image/jpeg")[:2]
    )
    # The clip runs from 0 to 2.1 s, and the burst alone reaches the top of the picture.
    change = (before - after)[:40].mean(0).clip(0) ** 2
    middle = np.average(np.linspace(0, 2.1, len(change)), weights=change)
    assert middle == pytest.approx(1, abs=0.05)
    assert before[:40, 300:310].mean() > after[:40, 300:310].mean() + 15
    clips = [soundfile.read(clip) for clip in embedded(folder / "out.html", "audio/mpeg")[:3]]
    old, new = (samples_of(folder / name)[7200:8800] for name in (NAME, "out.wav"))
    levels = [audio[int(0.9 * rate) : int(1.1 * rate)].std() for audio, rate in clips]
    assert levels == pytest.approx([old.std(), new.std(), (old - new).std()], rel=0.1)


def test_many_events_make_a_small_page(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_FULL_QUALITY", 5)
    monkeypatch.setattr(page, "_ALL_CLIPS", 10)
    with open_audio(folder / NAME) as before, open_audio(folder / "out.wav") as after:
        settings = {"--method": "v1", "--strength": 1}
        events = Outcomes(REGIONS[1:2] * 100, [])
        page.write_report(tmp_path / "a.html", Take([before]), Take([after]), events, settings)
    assert len(embedded(tmp_path / "a.html", "audio/mpeg")) == 3 * 4
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("<article") == 100
    assert (tmp_path / "a.html").stat().st_size < 300_000


def test_the_page_says_what_each_repair_achieved(tmp_path):
    soundfile.write(take := tmp_path / "take.wav", with_bursts(chord(5), 8000, (2, 2.3)), 8000)
    regions = [Region(1.95, 2.35, tool="attenuate", strength=0.5)]
    result = restore_file(take, regions=regions, report=tmp_path / "a.html")
    text = result.report.read_text(encoding="utf-8")
    fall, left = map(int, re.search(r"fell by (\d+) dB, to (\d+) dB above", text).groups())
    assert fall == pytest.approx(6, abs=1)  # half of the burst is taken out
    assert left == round(result.regions[0].residual) > 30
    assert "tool attenuate" in text


@pytest.mark.parametrize(
    ("reduction", "residual", "words"),
    [
        (None, None, ""),
        (-0.04, None, "The noise fell by 0 dB."),
        (12.4, -0.4, "The noise fell by 12 dB, to the level of its surroundings."),
        (-20, -3, "The level rose by 20 dB, to 3 dB below its surroundings."),
    ],
)
def test_an_achievement_is_put_in_words(reduction, residual, words):
    assert achieved(Region(1, 2, reduction=reduction, residual=residual)) == words


def test_names_and_labels_stay_text(browser):
    assert select(browser, "h1")[0].text == NAME
    assert select(browser, ".name")[0].text == REGIONS[0].label
    assert not select(browser, "#bold, h1 img")
    assert [image.get_property("naturalWidth") for image in select(browser, "img")] == [640] * 6
    assert browser.get_log("browser") == []


def test_the_players_play_one_at_a_time(browser):
    buttons, audios = select(browser, ".players button"), select(browser, "audio")
    for button, audio in zip(buttons[:3], audios, strict=False):
        button.click()
        wait_until(browser, lambda audio=audio: audio.get_property("readyState") >= 2)
        assert audio.get_property("duration") == pytest.approx(2.1, abs=0.15)
        assert all(other.get_property("paused") for other in audios[:3] if other != audio)
    wait_until(browser, lambda: audios[2].get_property("ended"))
    wait_until(browser, lambda: not select(browser, "[aria-pressed=true]"))


def ticks(browser):
    return [x.is_selected() for x in select(browser, "input")]


def download(browser, folder):
    """The command that is shown after a download, and the file that it names."""
    select(browser, "#download")[0].click()
    command = shlex.split(select(browser, "#then pre")[0].text)
    assert command == shlex.split(select(browser, "code")[0].text)
    labels = folder / command[command.index("--labels") + 1]
    wait_until(browser, lambda: labels.exists() and labels.stat().st_size)
    return command, labels


def run(command, folder):
    """Which regions the command repairs."""
    with chdir(folder):
        assert main(command[1:]) == 0
    is_changed = (samples_of(folder / NAME) != samples_of(folder / "out.wav")).any(1)
    return [is_changed[int(8000 * start) :][:1600].any() for start, _ in REGIONS]


def test_a_reload_keeps_the_ticks(browser):
    select(browser, "input")[0].click()
    browser.refresh()
    assert ticks(browser) == [False, True, True] and select(browser, "#differs")[0].is_displayed()
    select(browser, "input")[0].click()
    browser.refresh()
    assert all(ticks(browser)) and not select(browser, "#differs")[0].is_displayed()


def test_the_shown_command_reads_the_latest_download_and_its_page_has_every_event(browser, folder):
    download(browser, folder)
    select(browser, "input")[1].click()
    assert select(browser, "#tally")[0].text == "2 of 3 ticked"
    command, labels = download(browser, folder)
    assert [x for x in read_labels(labels) if not x.doubtful] == [REGIONS[0], REGIONS[2]]
    assert run(command, folder) == [1, 0, 1]

    browser.refresh()
    assert ticks(browser) == [True, False, True]
    assert not select(browser, "#differs")[0].is_displayed()
    select(browser, "input")[1].click()
    select(browser, "input")[2].click()
    command, labels = download(browser, folder)
    assert read_labels(labels)[:2] == REGIONS[:2]
    assert run(command, folder) == [1, 1, 0]
