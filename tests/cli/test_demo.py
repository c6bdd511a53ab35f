import re
from pathlib import Path

import numpy as np
import pytest

from tests.takes import samples_of


def test_the_demo_prints_the_gain_that_its_files_show(run):
    Path("kamtorch-demo").mkdir()
    answer = run("demo")
    folder = Path("kamtorch-demo-2")
    clean, before, after, removed = (
        samples_of(folder / f"{name}.wav") for name in ("clean", "before", "after", "removed")
    )
    gain = 20 * np.log10(np.linalg.norm(before - clean) / np.linalg.norm(after - clean))
    assert answer.status == 0
    assert float(re.search(r"Gain: (\S+) dB", answer.out)[1]) == pytest.approx(gain, abs=0.06)
    assert gain > 8
    assert np.array_equal(after + removed, before)
    assert abs(before).max() < 0.99
    assert (folder / "after.html").exists()
    assert run("demo", "-o", folder).status == 1
