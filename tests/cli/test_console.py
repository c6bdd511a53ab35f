import io
import sys

import pytest

from kamtorch.cli.console import progress_bar


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_progress_bar_shows_on_a_terminal_only(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stderr", stream := Stream())
    with progress_bar("take.wav: searching") as progress:
        progress(0.5)
    assert ("take.wav: searching" in stream.getvalue()) == is_terminal
