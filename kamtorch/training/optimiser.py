"""The optimisers, and the rate at each step."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

_BETAS = 0.9, 0.99  # of AdamW; a short run cannot wait for a longer average


class _Muon(torch.optim.Muon):
    """torch's Muon, which takes only matrices, with each convolution flattened into one."""

    def __init__(self, weights: list[nn.Parameter], weight_decay: float) -> None:
        self.weights = weights
        self.matrices = [weight.detach().flatten(1).clone() for weight in weights]
        # Scaled to the size of AdamW's updates, so that both optimisers share one rate.
        super().__init__(
            self.matrices, weight_decay=weight_decay, momentum=0.9, adjust_lr_fn="match_rms_adamw"
        )

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for weight, matrix in zip(self.weights, self.matrices, strict=True):
            matrix.copy_(weight.flatten(1))
            matrix.grad = None if weight.grad is None else weight.grad.flatten(1)
        super().step()
        for weight, matrix in zip(self.weights, self.matrices, strict=True):
            weight.copy_(matrix.view_as(weight))


def rate_share(step: int, steps: int, warm_up: int, cool_down: float) -> float:
    """The share of the full rate: it rises, stays, and falls over the last `cool_down` of a run."""
    falling = (1 - step / steps) / cool_down if cool_down else 1
    return min((step + 1) / warm_up, 1, falling)


def new_optimiser(
    name: str, parameters: Mapping[str, nn.Parameter], weight_decay: float
) -> torch.optim.Optimizer:
    """`adamw` or `muon`, for these named `parameters`. Only matrices decay."""
    if name == "muon":
        return _MuonWithAdamW(parameters, weight_decay)
    matrices = [x for path, x in parameters.items() if _is_matrix(path, x)]
    rest = [x for path, x in parameters.items() if not _is_matrix(path, x)]
    groups: list[dict[str, Any]] = [
        {"params": matrices, "weight_decay": weight_decay},
        {"params": rest},
    ]
    return torch.optim.AdamW(groups, betas=_BETAS, weight_decay=0)


def _is_matrix(path: str, parameter: Tensor) -> bool:
    return path.endswith("weight") and parameter.ndim > 1


class _MuonWithAdamW(torch.optim.Optimizer):
    """Muon for the hidden matrices and AdamW for the rest: in a short run it learns much faster."""

    def __init__(self, parameters: Mapping[str, nn.Parameter], weight_decay: float) -> None:
        super().__init__(list(parameters.values()), {"lr": 0.0})
        hidden = {
            path: x
            for path, x in parameters.items()
            if _is_matrix(path, x) and "head" not in path and "descents.0" not in path
        }
        rest = [x for path, x in parameters.items() if path not in hidden]
        self.parts: list[torch.optim.Optimizer] = [
            *([_Muon(list(hidden.values()), weight_decay)] if hidden else []),
            *([torch.optim.AdamW(rest, weight_decay=0, betas=_BETAS)] if rest else []),
        ]

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        for part in self.parts:
            part.param_groups[0]["lr"] = self.param_groups[0]["lr"]
            part.step()
        return loss

    def state_dict(self) -> dict[str, Any]:
        return {"parts": [part.state_dict() for part in self.parts]}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for part, state in zip(self.parts, state_dict["parts"], strict=True):
            part.load_state_dict(state)
