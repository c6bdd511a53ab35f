"""Lee and Seung's update of either factor, with both products and the division in registers."""

# Triton has no lists, so tuples grow.
# mypy: disable-error-code="assignment, misc"

import triton
import triton.language as tl

# Three products of each value's leading and trailing bits: float32's precision, on tensor cores.
EXACT = tl.constexpr("tf32x3")
_LEAST_MODEL = tl.constexpr(1e-30)  # only the padding's is smaller, where it would give 0 / 0


@triton.jit(do_not_specialize=["count", "last"])
def update(
    target: tl.tensor,
    own: tl.tensor,
    other: tl.tensor,
    basis: tl.tensor,
    totals: tl.tensor,
    rows: int,
    length: int,
    count: int,
    floor: float,
    first: tl.constexpr,
    last: int,
    is_transposed: tl.constexpr,
    rank: tl.constexpr,
    groups: tl.constexpr,
    tile: tl.constexpr,
    step: tl.constexpr,
    depth: tl.constexpr,
    columns: tl.constexpr,
    branches: tl.constexpr,
) -> None:
    """own[:count, first:last] *= (target / (own @ other.T)) @ basis.T / totals, in place.

    For each item, `target` is `(rows, length)`, `own` `(rows, rank)`, `other` `(length, rank)` and
    `basis` `(groups * columns, length)`, stored `step` after step. A program updates `tile` rows.
    """
    item = (tl.program_id(0) // (rows // tile)).to(tl.int64)
    row = tl.program_id(0) % (rows // tile) * tile + tl.arange(0, tile)[:, None]
    place, part, column = tl.arange(0, step), tl.arange(0, depth), tl.arange(0, columns)[None, :]
    target += item * rows * length
    own += item * rows * rank
    other += item * length * rank
    basis += item * groups * columns * length

    sums = (tl.zeros((tile, columns), tl.float32),) * groups
    for start in range(0, length, step):
        here = start + place
        cells = here[None, :] * rows + row if is_transposed else row * length + here[None, :]
        observed = tl.load(target + cells)
        model = tl.zeros((tile, step), tl.float32)
        for component in range(0, rank, depth):
            left = tl.load(own + row * rank + (component + part)[None, :])
            right = tl.load(other + here[None, :] * rank + (component + part)[:, None])
            model = tl.dot(left, right, model, EXACT)
        added, entries = (), basis + start * groups * columns + (column * step + place[:, None])
        ahead = tl.load(entries)
        quotient = observed / tl.maximum(model, _LEAST_MODEL)
        for group in tl.static_range(groups):
            weights, total = ahead, sums[group]
            if group + 1 < groups:
                ahead = tl.load(entries + (group + 1) * columns * step)
            # Always true. For Hopper, the compiler would otherwise put all additions off to the end
            # of the loop, and hold each group's product in registers until then.
            if group * columns < last - first if branches else True:
                total = tl.dot(quotient, weights, total, EXACT)
            added += (total,)
        sums = added

    tl.debug_barrier()  # every warp has read the old rows
    entries, totals = own + row * rank + first + column, totals + item * groups * columns + column
    for group in tl.static_range(groups):
        is_free = row < count
        if group == groups - 1:
            is_free &= column < last - first - group * columns
        scale = 1 / tl.maximum(tl.load(totals + group * columns), floor)
        factor = tl.load(entries + group * columns, is_free) * (sums[group] * scale)
        tl.store(entries + group * columns, tl.maximum(factor, floor, tl.PropagateNan.ALL), is_free)
