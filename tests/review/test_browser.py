import threading
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from kamtorch.cli import main
from kamtorch.io.stores.edits import load_edits, save_edits
from kamtorch.pipeline import ByMicrophone
from kamtorch.review import ReviewServer, session
from tests.api.test_profiles import CREAKS, drawn, piece
from tests.browsing import chromium_at, firefox_at, select, wait_until
from tests.sounds import RATE
from tests.takes import chord, samples_of, with_bursts

Keys = pytest.importorskip("selenium.webdriver").Keys
ActionChains = pytest.importorskip("selenium.webdriver").ActionChains

# Headless browsers have no speakers, so this keeps the sources that have begun and not stopped.
LISTEN = """
window.sounding = new Set();
const { start, stop } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function (...x) {
  sounding.add(this); start.apply(this, x);
};
AudioBufferSourceNode.prototype.stop = function () { sounding.delete(this); stop.apply(this); };
"""


class Page:
    def __init__(self, browser, server):
        self.browser, self.takes = browser, server.session.takes
        browser.get(server.address)
        self.shows("#status", "Edits are saved")

    def one(self, selector):
        return select(self.browser, selector)[0]

    def texts(self, selector):
        """Read in one step, since the page may draw its rows again at any time."""
        script = "return [...document.querySelectorAll(arguments[0])].map((x) => x.innerText)"
        return self.browser.execute_script(script, selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    def shows(self, selector, text):
        wait_until(self.browser, lambda: text in self.text(selector))

    @property
    def place(self):
        return self.text("#list [aria-current=true] :nth-child(2)")

    def drag(self, *places):
        """Press at the first `(seconds, share of the height from the top)`, release at the last."""
        canvas = self.one("#spectrogram")
        start, span = (float(canvas.get_attribute(f"data-{x}")) for x in ("start", "span"))
        width, height = canvas.size["width"], canvas.size["height"]
        chain = ActionChains(self.browser, 0)
        for number, (time, depth) in enumerate(places):
            x, y = ((time - start) / span - 0.5) * width, depth * (height - 20) - height / 2
            chain.move_to_element_with_offset(canvas, round(x), round(y))
            if not number:
                chain.click_and_hold()
        chain.release().perform()

    def press(self, *keys):
        """The keys go to whatever has the focus, as a user's do."""
        chain = ActionChains(self.browser, 0)
        if keys[0] == Keys.SHIFT:
            chain.key_down(Keys.SHIFT).send_keys(*keys[1:]).key_up(Keys.SHIFT).perform()
        else:
            chain.send_keys(*keys).perform()

    def stored(self, take=0):
        self.shows("#status", "Saved")
        return load_edits(self.takes[take].sidecar)

    def states(self, take=0):
        return [edit.state for edit in self.stored(take)]

    def previewed(self):
        wait_until(self.browser, lambda: "busy" not in self.one("#event").get_attribute("class"))

    def sounding(self):
        """The length in seconds of each sound that is playing."""
        return self.browser.execute_script("return [...sounding].map((x) => x.buffer.duration)")


class Gate:
    """Holds up a function of the server while it is shut."""

    def __init__(self, function):
        self.function, self.entered, self.opened = function, threading.Event(), threading.Event()

    def __call__(self, *arguments):
        self.entered.set()
        assert self.opened.wait(60)
        return self.function(*arguments)


def changed_samples(take):
    return (samples_of(take) != samples_of(take.with_stem(f"{take.stem}-restored"))).any(1)


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with chromium_at("about:blank", tmp_path_factory.mktemp("downloads")) as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.get("about:blank")
    # Requests fail once a test has stopped its server.
    assert [x for x in chromium.get_log("browser") if "net::ERR_" not in x["message"]] == []


@pytest.fixture
def page(browser, server):
    return Page(browser, server)


@pytest.fixture
def doubts(browser, review, proposed):
    """The page with a sure event at 1.9 s, and undecided ones at 3.9, 5.9 and 7.9 s."""
    with review() as server:
        yield Page(browser, server)


def test_the_pointer_moves_edges_and_bands_draws_and_writes(page, take):
    assert page.one("h1").text == take.name and "<img src=x>" in page.text("#list li")
    page.drag((2.4, 0.5), (2.6, 0.5), (2.8, 0.5))
    page.drag((2.3, 0.995), (2.3, 0.7), (2.3, 0.5))
    (first,) = page.stored()
    assert tuple(first.region) == pytest.approx((1.9, 2.8), abs=0.03)
    assert first.region.low == pytest.approx(200 * (21**0.5 - 1), rel=0.03)  # halfway up the axis
    page.one("#reject").click()
    page.drag((5.9, 0.5), (6.2, 0.5), (6.4, 0.5))
    first, new = page.stored()
    assert (first.accepted, new.accepted, new.region.low) == (False, True, None)
    assert tuple(new.region) == pytest.approx((5.9, 6.4), abs=0.03)

    page.previewed()
    assert [x.get_property("naturalWidth") for x in select(page.browser, "#event img")] == [640] * 3
    page.one("[data-do=removed]").click()
    assert [x.text for x in select(page.browser, ".players [aria-pressed=true]")] == ["Removed"]
    page.one("[data-do=write]").click()
    page.shows("#written", "repaired 1 region")
    is_changed = changed_samples(take)
    assert not is_changed[:46_000].any() and is_changed[48_000:50_400].all()


def test_keys_do_all_of_it(page):
    page.press(Keys.RIGHT, ",", ",", "s", "s", Keys.DOWN, "r")
    page.press(Keys.SHIFT, Keys.RIGHT, Keys.UP)
    ((region, state, *_),) = page.stored()
    assert (*region, region.strength, state) == pytest.approx((1.86, 2.42, 0.9, "rejected"))
    assert (region.low, region.high) == (52, 3175)
    page.press("z", "z", "z")
    ((region, state, *_),) = page.stored()
    assert (region.end, region.low, state) == (2.4, None, "accepted")
    page.press(Keys.SHIFT, "z")
    assert not page.stored()[0].accepted
    page.press("+", Keys.PAGE_DOWN, "n")
    assert tuple(page.stored()[1].region) == pytest.approx((7.25, 7.75))
    page.press(" ")
    assert page.one("[data-do=after]").get_attribute("aria-pressed") == "true"
    page.press(Keys.LEFT, Keys.DELETE)
    assert [x.region.start for x in page.stored() if x.state != "deleted"] == pytest.approx([7.25])


def decide_and_write(page, take):
    assert (page.text("#undecided"), page.text("#decided")) == (
        "3 undecided",
        "1 accepted, 0 rejected",
    )
    assert page.text("#output") == "The output is not written yet"
    page.press(Keys.ENTER)
    assert page.place == "0:05.9" and "probably music" not in page.text("#advice")
    page.previewed()
    page.press("2", "a", Keys.ENTER)
    assert (page.place, page.text("#undecided")) == ("0:07.9", "2 undecided")
    assert page.text("#advice") == "The rest is probably music: none is above 15%."
    page.one("[data-do=rejectRest]").click()
    assert page.text("#undecided") == "Nothing is undecided"
    assert page.states() == ["accepted", "rejected", "accepted", "rejected"]
    page.press("w")
    page.shows("#output", "The output matches the edits")
    assert [changed_samples(take)[8000 * time + 800] for time in (2, 4, 6, 8)] == [1, 0, 1, 0]
    page.press("z")
    assert page.states() == ["accepted", "undecided", "accepted", "undecided"]
    page.one("[data-do=acceptRest]").click()
    assert page.states() == ["accepted"] * 4
    assert page.texts("#output, #written") == ["", "The output does not match the edits"]


def test_a_review_comes_to_an_end(doubts, take):
    decide_and_write(doubts, take)


@pytest.mark.slow
def test_a_review_comes_to_an_end_in_firefox(review, proposed, take):
    with firefox_at("about:blank") as browser, review() as server:
        page = Page(browser, server)
        decide_and_write(page, take)
        page.drag((0.5, 0.5), (0.8, 0.5), (1.2, 0.5))
        assert tuple(page.stored()[0].region) == pytest.approx((0.5, 1.2), abs=0.03)
        browser.refresh()
        wait_until(browser, lambda: page.place == "0:00.5")


def test_the_keyboard_keeps_its_place(doubts):
    page = doubts
    page.press(Keys.RIGHT, Keys.RIGHT, Keys.DELETE)
    assert page.place == "0:05.9"
    page.one("[data-order=worst]").click()
    assert page.texts("#list :nth-child(2):is(span)") == ["0:07.9", "0:01.9", "0:05.9"]
    assert page.place == "0:05.9"
    page.one("#reject").click()
    page.press(Keys.RIGHT, "+", " ")
    assert page.place == "0:07.9"
    assert page.states() == ["accepted", "deleted", "rejected", "undecided"]
    page.browser.refresh()
    wait_until(page.browser, lambda: page.place == "0:07.9")
    assert page.one("#spectrogram").get_attribute("data-span") == "5"
    page.press(Keys.RIGHT)
    assert page.place == "0:01.9"
    for place in ("0:05.9", "0:03.9"):  # Undo shows its event, even after the reload
        page.press("z")
        assert page.place == place
    assert page.states() == ["accepted", "undecided", "undecided", "undecided"]


def test_an_event_that_is_passed_over_comes_again_last(doubts):
    places = []
    for keys in ([], [], ["r"], [], []):
        doubts.press(*keys, Keys.ENTER)
        places.append(doubts.place)
    assert places == ["0:05.9", "0:07.9", "0:03.9", "0:05.9", "0:03.9"]


def test_a_slip_of_the_hand_changes_nothing(doubts, proposed):
    pixel = 10 / doubts.one("#spectrogram").size["width"]
    for time in (1, 4.1, 4.4):  # on nothing, in an event, and on its edge
        doubts.drag((time, 0.5), (time + 4 * pixel, 0.5), (time + 8 * pixel, 0.5))
    doubts.drag((1, 0.3), (1, 0.5), (1 + 2 * pixel, 0.7))
    doubts.drag((1, 0.5), (1.5, 0.5), (1, 0.5))
    doubts.press("r")
    assert [x.region for x in doubts.stored()] == [x.region for x in proposed]


def test_no_sound_or_picture_outlasts_its_event(doubts, monkeypatch):
    doubts.browser.execute_script(LISTEN)
    doubts.press(Keys.RIGHT, "1")
    wait_until(doubts.browser, doubts.sounding)
    monkeypatch.setattr(session, "preview", gate := Gate(session.preview))
    doubts.press(Keys.RIGHT, "2")
    assert doubts.place == "0:03.9" and doubts.sounding() == []
    assert not any(x.is_displayed() for x in select(doubts.browser, "#event img"))
    gate.opened.set()
    wait_until(doubts.browser, doubts.sounding)
    assert all(x.is_displayed() for x in select(doubts.browser, "#event img"))


def test_weaker_begins_at_the_strength_that_a_check_left(doubts, monkeypatch):
    patches = ByMicrophone.patches

    def weakened(self, takes, regions, *arguments):
        checked = {x: replace(x, strength=0.4) for x in regions[0] if x.confidence is not None}
        return (x._replace(verified=checked) for x in patches(self, takes, regions, *arguments))

    monkeypatch.setattr(ByMicrophone, "patches", weakened)
    monkeypatch.setattr(session, "preview", gate := Gate(session.preview))
    doubts.press(Keys.RIGHT, ",")
    assert doubts.stored()[0].to_repair().confidence == 0.95  # a new edge keeps the check
    doubts.press("s", "s")  # before the page knows of the check
    gate.opened.set()
    doubts.shows("#share", "30%")
    repair = doubts.stored()[0].to_repair()
    assert (repair.strength, repair.confidence) == (0.3, None)


def test_an_edit_and_a_second_write_during_a_write_are_kept(doubts, take):
    review = doubts.takes[0]
    review.output = review.output._replace(write=(gate := Gate(review.output.write)))
    doubts.press("w")
    assert gate.entered.wait(60)
    doubts.press(Keys.ENTER, "a")
    doubts.previewed()
    assert doubts.states()[2] == "accepted" and "Writing" in doubts.text("#output")
    gate.opened.set()
    doubts.shows("#output", "does not match")
    assert doubts.text("#written") == "" and not changed_samples(take)[48_800]

    gate.opened.clear()
    gate.entered.clear()
    doubts.press("w")
    assert gate.entered.wait(60)
    doubts.press(Keys.ENTER, "a", "w")
    doubts.shows("#output", "then 1 more")
    gate.opened.set()
    doubts.shows("#output", "The output matches")
    assert changed_samples(take)[[48_800, 64_800]].all()


def test_a_stopped_command_is_told_unasked_and_blocks_every_edit(browser, review, proposed):
    with review() as server:
        page = Page(browser, server)
        page.press(Keys.ENTER, "a")
        before = page.stored()
    wait_until(browser, page.one("#stopped").is_displayed)
    rows = page.texts("#list li")
    page.press("r", Keys.DELETE, "n", "z", "t")
    page.drag((0.5, 0.5), (0.8, 0.5), (1.2, 0.5))
    assert page.texts("#list li") == rows and not page.one("#reject").is_enabled()
    assert page.stored() == before


def test_a_lost_connection_takes_back_a_late_edit_and_is_waited_out(doubts, monkeypatch):
    doubts.press(Keys.ENTER)
    doubts.previewed()
    with monkeypatch.context() as patch:
        # Connections hang until the gate opens, and are then dropped.
        patch.setattr(ReviewServer, "verify_request", gate := Gate(lambda *_: False))
        doubts.press("a")
        assert doubts.text("#undecided") == "2 undecided"
        gate.opened.set()
        doubts.shows("#stopped:not([hidden])", "came too late")
        assert doubts.text("#undecided") == "3 undecided"
    wait_until(doubts.browser, doubts.one("#reject").is_enabled)
    doubts.press("r")
    assert doubts.states() == ["accepted", "undecided", "rejected", "undecided"]


def test_an_edit_that_cannot_be_saved_is_taken_back(browser, review, proposed):
    with review() as server:
        page = Page(browser, server)
        (sidecar := page.takes[0].sidecar).unlink()
        sidecar.mkdir()
        page.press(Keys.ENTER, "a")
        page.shows("#status", "was not saved")
        assert page.text("#undecided") == "3 undecided"
        assert [x["message"] for x in browser.get_log("browser") if " 400 " in x["message"]]


def test_the_output_of_restore_is_replaced_only_after_asking(browser, review, proposed, take):
    assert main(["restore", str(take), "--method=kam", "--at=5.9-6.4"]) == 0
    with review() as server:
        page = Page(browser, server)
        for answer, is_replaced in [("keep", False), ("replace", True)]:
            assert "not from these edits" in page.text("#output")
            page.press("w")
            wait_until(browser, page.one("#replace").is_displayed)
            page.one(f"[value={answer}]").click()
            page.shows("#output", "matches" if is_replaced else "not from")
            assert changed_samples(take)[[16_800, 48_800]].tolist() == [
                is_replaced,
                not is_replaced,
            ]


def test_an_evening_is_one_list_and_one_write(browser, review, proposed, take):
    (encore := take.with_name("encore.wav")).write_bytes(take.read_bytes())
    likeliest = proposed[2]._replace(region=replace(proposed[2].region, confidence=0.7))
    save_edits(encore.with_suffix(".edits.json"), [likeliest], 10)
    with review(inputs=[take.parent]) as server:
        page = Page(browser, server)
        assert page.text("#undecided") == "4 undecided"
        page.press(Keys.ENTER, "a")
        assert page.text("h1") == "encore.wav" and page.states(1) == ["accepted"]
        page.press("f")
        assert (page.text("h1"), page.place) == (take.name, "1 · 0:03.9")
        page.press("w")
        page.shows("#output", "All 2 outputs match")
        assert [changed_samples(x)[48_800] for x in (take, encore)] == [False, True]
        page.press("z")
        assert page.text("h1") == "encore.wav"
        page.shows("#output", "1 of 2 outputs match")


def test_a_drawn_event_replaces_the_undecided_ones_within_it(doubts):
    doubts.drag((3.5, 0.5), (5, 0.5), (6.2, 0.5))
    assert doubts.states() == ["accepted", "accepted", "deleted", "undecided", "undecided"]
    doubts.press("z")
    assert doubts.states() == ["accepted", "undecided", "undecided", "undecided"]


def test_new_finds_appear_and_the_selection_stays(browser, review, tmp_path):
    paths = [tmp_path / f"{seed}.wav" for seed in (0, 1)]
    for seed, path in enumerate(paths):
        soundfile.write(path, piece(seed).numpy().T, RATE, "FLOAT")
    flags = "--method=default", "--evening", f"--profile={tmp_path / 'hall.npz'}"
    with review(*flags, inputs=paths) as server:
        page = Page(browser, server)
        for start, end in drawn(CREAKS):
            page.drag((start - 0.6, 0.5), (start, 0.5), (end, 0.5))
        page.shows("#profile", "Learned from 6 decisions, saved in hall.npz")
        wait_until(browser, lambda: not select(browser, "#profile.busy"))
        assert page.place.startswith("1 · 0:25.") and "(new)" in page.text("#list .undecided")
        edits = [x for take in (0, 1) for x in page.stored(take) if x.state != "deleted"]
        assert len(page.texts("#list li")) == len(edits)
        finds = [x.region for x in edits if x.by == "profile"]
        assert finds and all(any(map(x.overlaps, drawn(CREAKS))) for x in finds)
        page.press(*"z" * len(CREAKS))
        page.shows("#profile", "Each decision ranks")
        assert "(new)" not in page.text("#list li:not([aria-current=true])")


def test_one_key_switches_the_tool_and_auto_chooses_again_after_a_move(browser, review, take):
    music = chord(10)
    music[40_000:] = 1e-4 * np.random.default_rng(2).standard_normal((40_000, 2))
    soundfile.write(take, with_bursts(music, 8000, (2, 2.3), (7, 7.3)), 8000, "FLOAT")
    with review("--method=default", f"--labels={take.with_name('marks.txt')}") as server:
        page = Page(browser, server)
        browser.execute_script(LISTEN)
        assert page.text("#list span:last-child") == "learned"
        page.drag((2.15, 0.5), (5, 0.5), (7.15, 0.5))
        page.shows("#list span:last-child", "room-tone")
        page.shows("#achieved", "to the level of its surroundings")
        assert page.stored()[0].to_repair().tool == "auto" and not page.sounding()
        for tool in ("learned", "attenuate"):  # room-tone would sound as `auto` does
            page.press("t")
            wait_until(browser, page.sounding)
            assert page.stored()[0].region.tool == page.text("#list span:last-child") == tool
            assert page.text(".players [aria-pressed=true]") == "After"
        page.press("b", "b")
        assert page.stored()[0].region.tool == page.one("#tool").get_property("value") == "borrow:2"
        page.press("z", "z")
        page.drag((7.15, 0.5), (5, 0.5), (2.15, 0.5))
        page.previewed()
        assert page.stored()[0].region.tool == "attenuate"
