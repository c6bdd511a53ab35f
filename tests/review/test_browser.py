import pytest

from kamtorch.io.stores.edits import load_edits
from tests.browsing import chromium_at, select, wait_until
from tests.takes import samples_of

Keys = pytest.importorskip("selenium.webdriver").Keys
ActionChains = pytest.importorskip("selenium.webdriver").ActionChains


class Page:
    def __init__(self, browser, sidecar):
        self.browser, self.sidecar = browser, sidecar
        wait_until(browser, lambda: select(browser, "#list li"))
        self.canvas = self.one("#spectrogram")

    def one(self, selector):
        return select(self.browser, selector)[0]

    def drag(self, *places):
        """Press at the first `(seconds, share of the height from the top)`, release at the last."""
        start, span = (float(self.canvas.get_attribute(f"data-{x}")) for x in ("start", "span"))
        width, height = self.canvas.size["width"], self.canvas.size["height"]
        chain = ActionChains(self.browser, 0)
        for number, (time, depth) in enumerate(places):
            x, y = ((time - start) / span - 0.5) * width, depth * (height - 20) - height / 2
            chain.move_to_element_with_offset(self.canvas, round(x), round(y))
            if not number:
                chain.click_and_hold()
        chain.release().perform()

    def press(self, *keys):
        self.one("body").send_keys(*keys)

    def stored(self):
        wait_until(self.browser, lambda: self.one("#status").text.startswith("Saved"))
        return load_edits(self.sidecar)


@pytest.fixture
def page(server, tmp_path):
    with chromium_at(server.address, tmp_path) as browser:
        yield Page(browser, server.session.sidecar)
        assert browser.get_log("browser") == []


def test_the_pointer_moves_edges_and_bands_draws_and_writes(page, take):
    assert page.one("h1").text == take.name and "<img src=x>" in page.one("#list li").text
    page.drag((2.4, 0.5), (2.6, 0.5), (2.8, 0.5))
    page.drag((2.3, 0.995), (2.3, 0.7), (2.3, 0.5))
    (first,) = page.stored()
    assert tuple(first.region) == pytest.approx((1.9, 2.8), abs=0.03)
    assert first.region.low == pytest.approx(200 * (21**0.5 - 1), rel=0.03)  # halfway up the axis
    page.one("#reject").click()
    page.drag((5.9, 0.5), (6.2, 0.5), (6.4, 0.5))
    first, drawn = page.stored()
    assert (first.accepted, drawn.accepted, drawn.region.low) == (False, True, None)
    assert tuple(drawn.region) == pytest.approx((5.9, 6.4), abs=0.03)

    wait_until(page.browser, lambda: "busy" not in page.one("#event").get_attribute("class"))
    assert [x.get_property("naturalWidth") for x in select(page.browser, "#event img")] == [640] * 3
    page.one("[data-do=removed]").click()
    assert [x.text for x in select(page.browser, ".players [aria-pressed=true]")] == ["Removed"]
    page.one("[data-do=write]").click()
    wait_until(page.browser, lambda: "repaired 1 region" in page.one("#status").text)
    is_changed = (samples_of(take) != samples_of(take.with_stem(f"{take.stem}-restored"))).any(1)
    assert not is_changed[:46_000].any() and is_changed[48_000:50_400].all()


def test_keys_do_all_of_it(page):
    page.press(Keys.RIGHT, ",", ",", "s", "s", Keys.DOWN, "r")
    page.press(Keys.SHIFT, Keys.RIGHT, Keys.UP)
    ((region, accepted, _),) = page.stored()
    assert (*region, region.strength, accepted) == pytest.approx((1.86, 2.42, 0.9, False))
    assert (region.low, region.high) == (52, 3175)
    page.press("z", "z", "z")
    ((region, accepted, _),) = page.stored()
    assert (region.end, region.low, accepted) == (2.4, None, True)
    page.press(Keys.SHIFT, "z")
    assert not page.stored()[0].accepted
    page.press("+", Keys.PAGE_DOWN, "n")
    assert tuple(page.stored()[1].region) == pytest.approx((7.25, 7.75))
    page.press(" ")
    assert page.one("[data-do=after]").get_attribute("aria-pressed") == "true"
    page.press(Keys.LEFT, Keys.DELETE)
    assert [x.region.start for x in page.stored()] == pytest.approx([7.25])
