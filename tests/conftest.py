import os
from pathlib import Path

import pytest
import torch


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("KAMTORCH_CORPUS")
    if not folder:
        pytest.skip("needs real audio: set KAMTORCH_CORPUS to the corpus folder")
    return Path(folder)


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
