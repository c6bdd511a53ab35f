import threading
from contextlib import contextmanager

import pytest
import soundfile

from kamtorch import Region
from kamtorch.cli.arguments import build_parser
from kamtorch.cli.commands.review import serving
from kamtorch.io.stores.edits import Edit, save_edits
from tests.takes import chord, with_bursts


@pytest.fixture
def take(tmp_path):
    """Bursts at 2 and 6 s, of which a list marks the first."""
    path = tmp_path / "<b>take.wav"
    soundfile.write(path, with_bursts(chord(10), 8000, (2, 2.3), (6, 6.3)), 8000, "FLOAT")
    (tmp_path / "marks.txt").write_text("1.9\t2.4\t<img src=x>\n")
    return path


@pytest.fixture
def review(take):
    @contextmanager
    def review(*flags, inputs=(take,)):
        options = build_parser()[1]["review"].parse_args(
            [*map(str, inputs), "--method=kam", *flags]
        )
        with serving(options) as server:
            thread = threading.Thread(target=server.serve_forever, args=[0.02])
            thread.start()
            try:
                yield server
            finally:
                server.shutdown()
                thread.join()

    return review


@pytest.fixture
def server(review, take):
    with review(f"--labels={take.with_name('marks.txt')}") as server:
        yield server


@pytest.fixture
def proposed(take, monkeypatch):
    """Stored edits with one sure event and three doubtful ones, which no profile ranks again."""
    for module in ("commands.review", "first_edits"):
        monkeypatch.setattr(f"kamtorch.cli.{module}.learns", lambda options: False)
    sure = Edit(Region(1.9, 2.4, confidence=0.95, audibility=9), "accepted", "detector")
    doubtful = [
        Region(start, start + 0.5, confidence=chance, audibility=level, doubtful=True)
        for start, chance, level in [(3.9, 0.1, 20), (5.9, 0.6, 5), (7.9, 0.15, 12)]
    ]
    edits = [sure, *(Edit(region, "undecided", "detector") for region in doubtful)]
    save_edits(take.with_suffix(".edits.json"), edits, 10)
    return edits
