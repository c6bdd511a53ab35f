"""A CUDA device for machines that have none. Its tensors say `cuda:0` and are computed on the CPU.

It refuses what a GPU refuses, and counts what a GPU would be asked, by line of the package:

    python -m tests.pretend_cuda sweep method=v3 data.limit=2 output=out

It needs torch's CUDA build. It says nothing about speed, or about CUDA's own rounding.
"""

import sys
import threading
import warnings
from collections import Counter
from contextlib import ExitStack, contextmanager
from graphlib import TopologicalSorter
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import torch
from torch import Tag, Tensor
from torch.autograd.graph import get_gradient_edge
from torch.utils._mode_utils import no_dispatch
from torch.utils._python_dispatch import TorchDispatchMode

import kamtorch

DEVICE, HOST = torch.device("cuda:0"), torch.device("cpu")
MEMORY = 80 * 2**30  # bytes, as an H100 has
_PACKAGE = f"{Path(kamtorch.__file__).parent}/"
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # take the host's indices
# Beside the element-wise operators, these take a number as a tensor on the host.
_TAKE_NUMBERS = {"fill_", "masked_fill", "masked_fill_", "index_fill", "where", "floor_divide"}
_FLOATS_ONLY = {"mm", "bmm", "mv", "dot", "addmm", "baddbmm", "convolution"}
_READ_A_STATUS = {"_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_eig"}
_LAUNCH_NOTHING = {"_unsafe_view", "_local_scalar_dense", "resize_", "set_", "is_pinned"}


class OnDevice(Tensor):
    """Holds its values in a CPU tensor of the same layout."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        self = Tensor._make_wrapper_subclass(
            cls, held.shape, dtype=held.dtype, device=DEVICE, **layout
        )
        self.held = held
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return PretendCuda().__torch_dispatch__(func, types, args, kwargs)

    # With these two, `Module.to` keeps each parameter the same object, as it does on a GPU.
    def __tensor_flatten__(self):
        return ["held"], None

    @staticmethod
    def __tensor_unflatten__(inner, *_):
        return OnDevice(inner["held"])

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        return self.detach().cpu().numpy()

    def tolist(self):
        return self.detach().cpu().tolist()

    def __format__(self, spec):
        return format(self.detach().cpu(), spec)

    def __repr__(self):
        return f"OnDevice({self.held})"


class PretendCuda(TorchDispatchMode):
    """Runs the operators. Each counter's keys are `file:line operator`."""

    def __init__(self):
        super().__init__()
        self.launches = Counter()
        self.waits = Counter()  # the host reads a value or a size
        self.uploads = Counter()  # copies from the host that block, and so wait as well

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if kwargs.get("pin_memory"):
            kwargs["pin_memory"] = False
        tensors = []
        _mapped(tensors.append, [*args, *kwargs.values()])
        is_from_device = any(x.is_cuda for x in tensors)
        target = kwargs.get("device") or (DEVICE if is_from_device else HOST)
        if not is_from_device and target.type != "cuda":
            return func(*args, **kwargs)
        _refuse_as_cuda_does(func, args, kwargs, tensors)
        self._count(func, args, kwargs, target)
        if target.type == "cuda" and "device" in kwargs:
            kwargs["device"] = HOST
        result = func(*_mapped(_held, args), **{k: _mapped(_held, x) for k, x in kwargs.items()})
        written = {id(_held(x)): x for x in tensors} if func._schema.is_mutable else {}

        def placed(made):
            if id(made) in written:
                return _with_layout_of_held(written[id(made)])
            return OnDevice(made.resolve_conj().resolve_neg()) if target.type == "cuda" else made

        return _mapped(placed, result)

    def _count(self, func, args, kwargs, target):
        name = func.overloadpacket.__name__
        if func.is_view or Tag.inplace_view in func.tags or "empty" in name:
            return
        place = f"{_calling_line()} {name}"
        if name in ("_to_copy", "copy_"):
            is_copy = name == "copy_"
            source, target = (args[1], args[0].device) if is_copy else (args[0], target)
            blocks = not (args[2:] == (True,) or kwargs.get("non_blocking"))
            if source.device.type != target.type and blocks:
                (self.waits if source.is_cuda else self.uploads)[place] += 1
        elif name in _INDEXING:
            indices = [x for x in args[1] if x is not None]
            is_fill = name != "index" and len(indices) == 1 and args[2].is_cpu
            if any(x.is_cpu for x in indices):
                self.uploads[place] += 1
            elif any(x.dtype == torch.bool for x in indices) and not is_fill:
                self.waits[place] += 1
        elif name in _READ_A_STATUS or (
            {Tag.data_dependent_output, Tag.dynamic_output_shape} & set(func.tags)
            and kwargs.get("output_size") is None
        ):
            self.waits[place] += 1
        if name not in _LAUNCH_NOTHING:
            self.launches[place] += 1

    def summary(self, lines=15):
        """The totals, and the lines that add most to each."""
        rows = []
        for kind in ("launches", "waits", "uploads"):
            counter = getattr(self, kind)
            rows.append(f"{counter.total()} {kind}")
            rows += [f"{count:8} {place}" for place, count in counter.most_common(lines)]
        return "\n".join(rows)


def _mapped(function, value):
    """torch's `tree_map_only` would take longer than most operators."""
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(_mapped(function, x) for x in value)
    return function(value) if isinstance(value, Tensor) else value


def _held(tensor):
    return getattr(tensor, "held", tensor)


def _refuse_as_cuda_does(func, args, kwargs, tensors):
    name = func.overloadpacket.__name__
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{name}: expected a 'cuda' device type for generator but found 'cpu'")
    if name in _FLOATS_ONLY and not (args[0].is_floating_point() or args[0].is_complex()):
        raise NotImplementedError(f"{name} is not implemented on CUDA for {args[0].dtype}")
    if name == "copy_" or not any(x.is_cuda for x in tensors):
        return
    on_host = [x for x in tensors if not x.is_cuda]
    if name in _INDEXING and args[0].is_cuda:
        on_host = [x for x in args[2:3] if x.is_cpu and x.ndim]
    elif Tag.pointwise in func.tags or name in _TAKE_NUMBERS or name.startswith("_foreach"):
        is_written = func._schema.is_mutable
        on_host = [x for x in on_host if x.ndim or (is_written and x is args[0])]
    if on_host:
        raise RuntimeError(f"{name}: expected all tensors on one device, but found cuda:0 and cpu")


def _with_layout_of_held(tensor):
    """An operator that works in place may have changed the shape."""
    held = _held(tensor)
    if (tensor.shape, tensor.stride()) != (held.shape, held.stride()):
        with no_dispatch(), torch._C._PreserveDispatchKeyGuard():
            torch._C._set_meta_in_tls_dispatch_include(True)
            room = OnDevice(held).untyped_storage()
            tensor.set_(room, held.storage_offset(), held.shape, held.stride())
    return tensor


def _calling_line():
    frame = sys._getframe()
    while frame and not frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    return f"{frame.f_code.co_filename.removeprefix(_PACKAGE)}:{frame.f_lineno}" if frame else "-"


@torch.no_grad()
def _backward(outputs, seeds, _keep, _create, inputs, *_, accumulate_grad, **__):
    """Walk the graph here, since torch's own engine would ask the driver for streams."""
    sums, order = {}, TopologicalSorter()

    def add(node, place, gradient):
        if node is not None and gradient is not None:
            wanted = node._input_metadata[place]
            if gradient.is_complex() and not wanted.dtype.is_complex:
                gradient = gradient.real
            gradient = gradient.sum_to_size(wanted.shape).to(wanted.dtype)
            sums[node, place] = sums.get((node, place), 0) + gradient

    roots = [get_gradient_edge(x)[:2] for x in outputs]
    waiting, seen = [node for node, _ in roots], set()
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            order.add(node)
            for earlier in filter(None, (edge[0] for edge in node.next_functions)):
                order.add(earlier, node)
                waiting.append(earlier)
    for root, seed in zip(roots, seeds, strict=True):
        add(*root, seed)
    for node in order.static_order():
        given = [sums.get((node, place)) for place in range(len(node._input_metadata))]
        if any(x is not None for x in given) and (accumulate_grad or node.next_functions):
            found = getattr(node, "apply", node)(*given)
            found = found if isinstance(found, tuple) else (found,)
            for edge, gradient in zip(node.next_functions, found, strict=False):
                add(*edge, gradient)
    return tuple(sums.get(get_gradient_edge(x)[:2]) for x in inputs)


def _answer(value):
    return lambda *_, **__: value


_CARD = SimpleNamespace(name="Pretend", total_memory=MEMORY, major=9, minor=0)
_DRIVER = {
    "is_available": True,
    "device_count": 1,
    "current_device": 0,
    "get_device_name": _CARD.name,
    "get_device_properties": _CARD,
    "get_device_capability": (_CARD.major, _CARD.minor),
    "get_arch_list": ["sm_90"],
    "mem_get_info": (MEMORY, MEMORY),
    "is_bf16_supported": False,
    "is_current_stream_capturing": False,
    "get_rng_state_all": [],
    **dict.fromkeys(("memory_allocated", "memory_reserved", "max_memory_allocated"), 0),
    **dict.fromkeys(("_exchange_device", "_maybe_exchange_device"), 0),
    **dict.fromkeys(("_lazy_init", "set_device", "synchronize", "reset_peak_memory_stats")),
}


@contextmanager
def pretend_cuda():
    """Within this, torch sees one GPU, also in new threads. Yields the counts."""
    torch._C._ensureCUDADeviceGuardSet()
    device, run = PretendCuda(), threading.Thread.run

    @contextmanager
    def in_this_thread():
        before = torch._C._only_lift_cpu_tensors()
        torch._C._set_only_lift_cpu_tensors(True)  # or `torch.tensor` would go past the mode
        own = PretendCuda()
        own.launches, own.waits, own.uploads = device.launches, device.waits, device.uploads
        try:
            with own:
                yield
        finally:
            torch._C._set_only_lift_cpu_tensors(before)

    with ExitStack() as stack:
        for name, value in _DRIVER.items():
            stack.enter_context(patch.object(torch.cuda, name, _answer(value)))
        stack.enter_context(patch.object(torch.accelerator, "is_available", _answer(False)))
        stack.enter_context(patch.object(torch.accelerator, "current_accelerator", _answer(None)))
        stack.enter_context(patch.object(torch.autograd, "_engine_run_backward", _backward))
        stack.enter_context(patch.object(Tensor, "pin_memory", Tensor.clone))
        stack.enter_context(patch.object(threading.Thread, "run", in_this_thread()(run)))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "'pin_memory' argument")
        stack.enter_context(in_this_thread())
        yield device


if __name__ == "__main__":
    from kamtorch.cli import main

    with pretend_cuda() as counts:
        status = main(sys.argv[1:])
    print(counts.summary(), file=sys.stderr)
    sys.exit(status)
