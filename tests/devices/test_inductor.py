"""Inductor, the default back end of `torch.compile`, can write code for a method."""

import pytest
import torch
from torch._inductor import config

from tests.methods.test_every_method import takes
from tests.methods.test_graphs import brief


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@torch.no_grad()
def test_code_is_generated_for_a_whole_method(monkeypatch, request):
    """The code is not built, since the C++ compiler would take minutes."""
    if not request.config.getoption("--inductor"):
        pytest.skip("takes half a minute: add --inductor")
    codes = []

    def generate(graph):
        codes.append(graph.codegen()[0].value)
        raise InterruptedError("the code is written")

    monkeypatch.setattr("torch._inductor.graph.GraphLowering.compile_to_module", generate)
    model, inputs = brief("v3", iterations=1), [x[:1, ..., 6000:10_000] for x in takes()]
    torch.compiler.reset()
    settings = {"cpp.vec_isa_ok": True, "fx_graph_cache": False, "compile_threads": 1}
    with config.patch(settings), pytest.raises(Exception, match="the code is written"):
        torch.compile(model, fullgraph=True)(*inputs)
    (code,) = codes
    assert "cpp_fused" in code and "fft" in code
