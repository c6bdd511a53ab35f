"""Sum a model's or another tool's stems into the sources of a data set."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from kamtorch.errors import KamtorchError

Stems = dict[str, Tensor]


def stems_of_sources(
    method: str, stems: Collection[str], sources: Sequence[str], setting: Any
) -> dict[str, list[str]]:
    """The stems that make each source.

    A source takes the stems that the `setting` lists for it, or else the stem of its own name. If
    just one source is left, it takes the stems that are left, which may be none.
    """
    setting = {} if setting is None else setting
    if not isinstance(setting, Mapping) or not set(setting) <= set(sources):
        raise KamtorchError(
            f"stems is {setting!r}; give lists of stems for some of {', '.join(sources)}, "
            f"as in 'stems={{{sources[0]}:[drums,bass]}}'"
        )
    chosen = {name: [name] for name in sources if name in stems}
    chosen |= {
        name: parts if isinstance(parts, list) else [parts] for name, parts in setting.items()
    }
    used = [stem for parts in chosen.values() for stem in parts]
    open_sources = [name for name in sources if name not in chosen]
    if len(open_sources) > 1 or not set(used) <= set(stems):
        raise KamtorchError(
            f"the method {method!r} separates {' and '.join(stems)}, but the data holds "
            f"{' and '.join(sources)}; choose other data, or say which stems make a source, as in "
            f"'stems={{{sources[0]}:[{next(iter(stems), 'vocals')}]}}'"
        )
    return chosen | {name: [stem for stem in stems if stem not in used] for name in open_sources}


def summed(stems: Stems, chosen: Mapping[str, list[str]], mixture: Tensor) -> Stems:
    """Each source from its `chosen` stems. A source without any is the rest of the `mixture`."""
    silence = torch.zeros_like(mixture)
    sources = {name: sum((stems[x] for x in parts), silence) for name, parts in chosen.items()}
    return sources | {x: mixture - sum(sources.values()) for x in chosen if not chosen[x]}
