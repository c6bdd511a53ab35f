"""Every file in conf/method/ on the pretend GPU, where the values decide which code runs."""

import pytest

from kamtorch.building import configs
from tests.methods.test_every_method import assert_near, run, takes
from tests.methods.test_graphs import brief


@pytest.mark.parametrize("name", [x for x in configs.config_names("method") if x != "default"])
def test_a_method_gives_the_cpus_result(name, pretend):
    model, inputs = brief(name, passes=1), [x[..., 2000:10_000] for x in takes()]
    expected = run(model, *inputs)
    result = run(model.cuda(), *(x.cuda() for x in inputs))
    assert result.is_cuda and pretend.launches
    assert_near(result, expected, 0.01)
