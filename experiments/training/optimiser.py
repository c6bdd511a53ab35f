"""Muon for the hidden matrices and AdamW for the rest: in a short run it learns much faster."""

import torch
from torch import Tensor, nn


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
        # Muon takes only matrices, so it gets flat views that share the convolutions' memory.
        self.matrices = [(parameter, parameter.detach().flatten(1)) for parameter in hidden]
        rest = [p for p in self.parameters.values() if all(p is not other for other in hidden)]
        flat = [matrix for _, matrix in self.matrices]
        self.steppers: list[torch.optim.Optimizer] = [
            torch.optim.Muon(
                flat, weight_decay=weight_decay, momentum=0.9, adjust_lr_fn="match_rms_adamw"
            ),
            torch.optim.AdamW(rest, weight_decay=0, betas=(0.9, 0.99)),
        ]
        self.average = {name: p.detach().clone() for name, p in self.parameters.items()}

    def step(self, rate: float, clip: float) -> float:
        """Apply the gradients and clear them; returns their norm."""
        norm = float(nn.utils.clip_grad_norm_(self.parameters.values(), clip))
        if norm < float("inf"):
            for parameter, matrix in self.matrices:
                matrix.grad = None if parameter.grad is None else parameter.grad.flatten(1)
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
