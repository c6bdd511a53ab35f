"""Join detectors into an ensemble: `python -m kamtorch.training.ensemble FILE... -o FILE`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from kamtorch import KamtorchError
from kamtorch.io.stores.archive import read_archive
from kamtorch.io.stores.weights import VERSION, load_weights, save_weights


def join(members: Sequence[Path], output: Path) -> None:
    """Write one file of weights, which keeps each member's notes."""
    if output.exists():
        raise KamtorchError(f"{output}: exists already; give another output")
    joined: dict[str, Tensor] = {}
    for number, path in enumerate(members):
        weights, prefix = load_weights(path), f"ensemble.{number - 1}." if number else "network."
        if not all(name.startswith("network.") for name in weights):
            raise KamtorchError(f"{path}: is not a single detector")
        joined |= {prefix + name.removeprefix("network."): x for name, x in weights.items()}
    notes = [read_archive(path, "weights", VERSION)[0]["notes"] for path in members]
    save_weights(joined, output, {"members": notes, "replaces": "floor-detector"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("members", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    options = parser.parse_args()
    try:
        join(options.members, options.output)
    except KamtorchError as error:
        raise SystemExit(str(error)) from None
