"""What each method asks of a GPU: `python -m experiments.benchmark.gpu_counts`.

The methods run on tensors that have shapes and no values, and so take their GPU paths.
"""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple
from unittest.mock import patch

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import kamtorch
from kamtorch.methods import Restorer
from kamtorch.ops import readback
from kamtorch.sweep.tables import markdown

RATE, SECONDS = 44_100, 30
_COLUMNS = ("Method", "Tensor calls", "With regions given", "GB written", "Waits", "Graph breaks")
_DISTURBED = 0.1  # the share of the frames that a repair works on


class Counts(NamedTuple):
    calls: int
    written: int  # bytes
    waits: int


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls = self.written = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **kwargs or {})
        made = [x for x in tree_leaves(result) if isinstance(x, Tensor) and not x.is_cpu]
        if made and not func.is_view and "empty" not in func.name() and "view" not in func.name():
            self.calls += 1
            self.written += sum(x.numel() * x.element_size() for x in made)
        return result


@torch.no_grad()
def counted(model: nn.Module, seconds: float = SECONDS, is_marked: bool = False) -> Counts:
    """The operators that launch a kernel on mono audio, what they write, and the waits."""
    audio = torch.empty(1, 1, round(seconds * RATE), device="meta")
    model, waits = model.to("meta"), []
    transform: Any = model.get_submodule("transform")

    def largest(counts: Tensor) -> int:
        waits.append(counts)
        return round(_DISTURBED * audio.shape[-1] / transform.hop)

    regions = _regions(model, audio) if is_marked else []
    with patch.object(readback, "largest", largest), _Counter() as counter:
        model(audio, *regions)
    return Counts(counter.calls, counter.written, len(waits))


def graph_breaks(model: nn.Module) -> int:
    """Those of `torch.compile`, with the regions given. They do not depend on the length."""
    audio = torch.empty(1, 1, RATE, device="meta")
    with torch.no_grad():
        explained = torch._dynamo.explain(model.to("meta"))(audio, *_regions(model, audio))
    return explained.graph_break_count


def _regions(model: nn.Module, audio: Tensor) -> list[Tensor]:
    return [audio[:, 0] > 0] if isinstance(model, Restorer) else []


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "methods", nargs="*", default=["v3", "prop01", "evidence", "default", "vocals"]
    )
    parser.add_argument(
        "--no-graph", action="store_true", help="leave out the slow count of breaks"
    )
    options, rows = parser.parse_args(argv), []
    for name in options.methods:
        model = kamtorch.load(name, sample_rate=RATE)
        calls, written, waits = counted(model)
        breaks = "" if options.no_graph else str(graph_breaks(model))
        given = counted(model, is_marked=True).calls
        cells = name, f"{calls:,}", f"{given:,}", f"{written / 1e9:.1f}", str(waits), breaks
        rows.append(dict(zip(_COLUMNS, cells, strict=True)))
    print(markdown(rows))


if __name__ == "__main__":
    main()
