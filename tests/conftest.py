import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("KAMTORCH_CORPUS")
    if not folder:
        pytest.skip("needs real audio: set KAMTORCH_CORPUS to the corpus folder")
    return Path(folder)


@pytest.fixture
def write():
    """Write a file of noise, different for each call, and return its samples."""
    random = np.random.default_rng(0)

    def write(path, seconds=2.0, channels=1, rate=8000):
        path.parent.mkdir(parents=True, exist_ok=True)
        samples = random.uniform(-0.2, 0.2, (round(seconds * rate), channels))
        soundfile.write(path, samples, rate)
        return soundfile.read(path, dtype="float32", always_2d=True)[0].T

    return write


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")


def pytest_configure(config):
    # Workers that each spin on every core slow one another down many times over.
    if hasattr(config, "workerinput"):
        os.environ["OMP_NUM_THREADS"] = "1"
        torch.set_num_threads(1)
