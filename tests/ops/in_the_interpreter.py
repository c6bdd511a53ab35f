"""Runs the Triton kernels on the CPU. It needs a process of its own, with TRITON_INTERPRET=1."""

import torch

from kamtorch.ops import KERNELS
from kamtorch.ops.cuda.nmf import BEFORE_HOPPER
from kamtorch.ops.median import median_by_gather
from kamtorch.ops.nmf import FLOOR, factorise_plainly


def median():
    for count in (1, 2, 7, 38):  # v3 has 7 neighbours, and prop01 38
        line, starts = torch.randn(1, 100), torch.randint(60, (1, 1, count))
        line[torch.rand(1, 100) < 0.4] = torch.nan
        line[:, 7], line[:, 9] = torch.inf, -torch.inf
        fused = KERNELS["median_of_windows"].fused(line, starts, 30)
        plain = median_by_gather(line, starts, 30)
        torch.testing.assert_close(fused, plain, rtol=0, atol=0, equal_nan=True)
    KERNELS["median_of_windows"].check(torch.device("cpu"), (6, 140))


def nmf():
    # V3's bins and ranks; then several items, tiles and iterations; then no free template.
    cases = (1, 9, 1401, 214, 150, 1), (2, 70, 33, 5, 2, 2), (1, 5, 7, 3, 3, 2)
    for batch, frames, bins, rank, fixed, iterations in cases:
        shapes = (frames, bins), (frames, rank), (rank, bins), (frames,)
        inputs = [torch.rand(batch, *shape) ** 4 + FLOOR for shape in shapes]
        inputs[3][:, -2:] = 0  # padding
        tiling = BEFORE_HOPPER if batch > 1 else None
        fused = KERNELS["factorise"].fused(*inputs, fixed, iterations, FLOOR, tiling)
        plain = factorise_plainly(*(x.double() for x in inputs), fixed, iterations)
        torch.testing.assert_close(fused, plain, rtol=1e-5, atol=0, check_dtype=False)


def peaks():
    queries, candidates = torch.rand(1, 3, 232), torch.rand(1, 5, 232)  # as in prop01
    queries[:, 0, :200] = candidates[:, 0, 160:] = 0  # these meet best at the largest shift
    padded = torch.nn.functional.pad(candidates.double(), (48, 48))
    each = [queries.double() @ padded[..., x : x + 232].mT for x in range(97)]
    fused = KERNELS["peak_products"].fused(queries, candidates, 48)
    torch.testing.assert_close(fused, torch.stack(each).amax(0).float())
    KERNELS["peak_products"].check(torch.device("cpu"), (20, 2))


def wiener_filter():
    image = KERNELS["stereo_image"]
    mixture, latents, covariances, *_ = image.example(torch.Generator(), 2049, 2, 1.3)  # vocals
    frame = mixture[:1, ..., :1], [x[:1, ..., :1] for x in latents], [x[:1] for x in covariances]
    torch.testing.assert_close(image.fused(*frame, 1.3, 0), image.plain(*frame, 1.3, 0))
    for name, sizes in [
        ("stereo_image", (9, 8, 0.5)),  # as many sources as vocals-paper has
        ("stereo_summary", (129, True)),
        ("stereo_summary", (9, False)),
        ("whitened_power", (130,)),
    ]:
        KERNELS[name].check(torch.device("cpu"), sizes)


if __name__ == "__main__":
    torch.manual_seed(0)
    for check in (median, nmf, peaks, wiener_filter):
        check()
