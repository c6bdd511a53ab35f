import threading
from contextlib import contextmanager

import pytest
import soundfile

from kamtorch.cli.arguments import build_parser
from kamtorch.cli.commands.review import serving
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
    def review(*flags):
        options = build_parser()[1]["review"].parse_args([str(take), "--method=kam", *flags])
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
