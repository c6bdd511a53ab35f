"""Muon for the hidden matrices and AdamW for the rest: in a short run it learns much faster."""

import torch
from torch import Tensor, nn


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


class Optimiser:
    """Also keeps a moving average of the weights, which is what ships."""

    def __init__(self, network: nn.Module, weight_decay: float, averaging: float) -> None:
        self.network, self.averaging = network, averaging
        self.parameters = dict(network.named_parameters())
        hidden = [
            p
            for name, p in self.parameters.items()
            if name.endswith("weight") and "head" not in name and "descents.0" not in name
        ]
        rest = [p for p in self.parameters.values() if all(p is not other for other in hidden)]
        self.steppers: list[torch.optim.Optimizer] = [
            _Muon(hidden, weight_decay),
            torch.optim.AdamW(rest, weight_decay=0, betas=(0.9, 0.99)),
        ]
        self.average = {name: p.detach().clone() for name, p in self.parameters.items()}

    def step(self, rate: float, clip: float) -> float:
        """Apply the gradients and clear them; returns their norm."""
        norm = float(nn.utils.clip_grad_norm_(self.parameters.values(), clip))
        if norm < float("inf"):
            for stepper in self.steppers:
                stepper.param_groups[0]["lr"] = rate
                stepper.step()
        self.network.zero_grad()
        for name, parameter in self.parameters.items():
            self.average[name].lerp_(parameter.detach(), 1 - self.averaging)
        return norm

    def state(self) -> dict[str, Tensor]:
        """Every tensor that a resumed run needs, by a flat name."""
        state = {f"weights/{name}": p.detach() for name, p in self.parameters.items()}
        state |= {f"average/{name}": values for name, values in self.average.items()}
        for number, stepper in enumerate(self.steppers):
            for index, moments in stepper.state_dict()["state"].items():
                state |= {f"moments/{number}/{index}/{key}": x for key, x in moments.items()}
        return state

    def restore(self, state: dict[str, Tensor]) -> None:
        """Continue from what `state` gave."""
        saved = [stepper.state_dict() for stepper in self.steppers]
        for name, values in state.items():
            group, _, key = name.partition("/")
            if group == "moments":
                number, index, moment = key.split("/")
                saved[int(number)]["state"].setdefault(int(index), {})[moment] = values
            else:
                (self.average if group == "average" else self.parameters)[key].data.copy_(values)
        for stepper, entries in zip(self.steppers, saved, strict=True):
            stepper.load_state_dict(entries)
