import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from tests.pretend_cuda import pretend_cuda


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


@pytest.fixture
def pretend():
    """A pretend GPU, with its counts."""
    if torch.cuda.is_available() or not torch.backends.cuda.is_built():
        pytest.skip("needs torch's CUDA build, and no real GPU")
    with pretend_cuda() as counts:
        yield counts


@pytest.fixture(autouse=True)
def gpu_if_marked(request):
    if request.node.get_closest_marker("cuda") and not torch.cuda.is_available():
        if not request.config.getoption("--pretend-cuda"):
            pytest.skip("needs a GPU, or --pretend-cuda")
        request.getfixturevalue("pretend")


def pytest_addoption(parser):
    parser.addoption("--pretend-cuda", action="store_true", help="run a GPU's tests without one")
    parser.addoption("--inductor", action="store_true", help="also generate Inductor's code")


def pytest_configure(config):
    # Workers that each spin on every core slow one another down many times over.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")  # read when a worker starts
    if hasattr(config, "workerinput"):
        os.environ["OMP_NUM_THREADS"] = "1"
        torch.set_num_threads(1)
