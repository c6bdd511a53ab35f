"""The networks' layers, on `(batch, frames, rows, width)`. TF32 rounds them only in training."""

from torch import Tensor, nn
from torch.nn import functional

from kamtorch.ops.backend import can_call_loop
from kamtorch.ops.blocks import beats_blas, rounded_up
from kamtorch.ops.numerics import exact_convolution, for_exact_products


def linear(layer: nn.Linear, values: Tensor) -> Tensor:
    """The layer's output."""
    operands = values, layer.weight, layer.bias
    if layer.training:
        return functional.linear(*operands)
    if _is_fused(layer, values):
        from kamtorch.ops.cpu import layers

        return layers.linear(*operands)
    return functional.linear(*map(for_exact_products, operands)).to(values.dtype)


def residual(layer: nn.Conv2d, values: Tensor, valid: Tensor | None) -> Tensor:
    """`x + layer(relu(x))`, where the frames that are not `valid` count as silent."""
    if valid is not None and layer.bias is not None and _is_fused(layer, values):
        from kamtorch.ops.cpu import layers

        if layers.fits(values, layer.weight):
            return layers.residual(values, valid, layer.weight, layer.bias, layer.dilation[0])
    active = values.relu() if valid is None else values.relu() * valid[..., None, None]
    if layer.training and values.is_cpu:
        return values + _interleaved(layer, active)
    planes = active.permute(0, 3, 1, 2)
    if layer.training:
        return values + layer(planes).permute(0, 2, 3, 1)
    padding = tuple(map(int, layer.padding))
    planes = exact_convolution(planes, layer.weight, layer.bias, padding, layer.dilation)
    return values + planes.permute(0, 2, 3, 1)


def spare_frames(network: nn.Module, values: Tensor) -> int:
    """How many frames to pad, so that torch's convolutions meet few sizes and keep few plans."""
    frames = values.shape[1]
    return 0 if network.training or _is_fused(network, values) else rounded_up(frames) - frames


def _interleaved(layer: nn.Conv2d, values: Tensor) -> Tensor:
    """The same convolution with the dilation as a batch axis, which a CPU trains faster."""
    frames, step = values.shape[1], layer.dilation[0]
    if step > 1:
        values = functional.pad(values, (0, 0, 0, 0, 0, -frames % step)).unflatten(1, (-1, step))
        values = values.transpose(1, 2).flatten(0, 1).contiguous()
    values = functional.conv2d(values.permute(0, 3, 1, 2), layer.weight, layer.bias, padding="same")
    values = values.permute(0, 2, 3, 1).unflatten(0, (-1, step))
    return values.transpose(1, 2).flatten(1, 2)[:, :frames]


def _is_fused(module: nn.Module, values: Tensor) -> bool:
    """At any size, since torch's convolutions keep a plan for each, which adds up in memory."""
    parameters = list(module.parameters())
    is_usual = not module.training and values.dtype == parameters[0].dtype and beats_blas()
    return is_usual and can_call_loop(values, *parameters)
