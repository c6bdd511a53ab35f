import pytest
from hydra import compose, initialize_config_dir

from kamtorch.building import CONF
from kamtorch.sweep.jobs import Job

SMALL = ("data.sample_rate=8000", "data.seconds=3", "data.limit=4")


@pytest.fixture
def job(tmp_path):
    """A small job, as `kamtorch sweep` would compose it."""

    def job(method, *overrides, output="out"):
        with initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("sweep", [f"method={method}", *SMALL, *overrides])
        config.output = str(tmp_path / output)
        return Job.of(config, method, overrides)

    return job
