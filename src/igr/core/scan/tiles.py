"""The innermost kernels: v(prefix + {i, j, l}) for a run of j, with eight l at a time held in registers.

Each writes v to `out`, a vector for each j, and says whether any value reaches the bar of one of its members.
"""

from igr.core.arrays import Floats
from igr.core.compiled import kernel
from igr.core.elimination import SINGULAR
from igr.core.lanes import (
    WIDTH,
    Lanes,
    add_product,
    any_at_most,
    larger,
    less_product,
    load,
    repeat,
    smaller,
    splat,
    store,
    zero_unless_above,
)
from igr.core.scan.pivots import PAIR, ROW

Three = tuple[Lanes, Lanes, Lanes]
_SECOND, _THIRD = WIDTH, 2 * WIDTH


@kernel(inline=True, allocates=False)
def _load_three(array: Floats, at: int) -> Three:
    return load(array, at), load(array, at + _SECOND), load(array, at + _THIRD)


@kernel(inline=True, allocates=False)
def _place(j: int) -> int:
    return (j >> 3) * PAIR + (j & 7)


@kernel(inline=True, allocates=False)
def _loading(panels: Floats, row: int, state: Floats, of_j: int, on_i: Lanes) -> Lanes:
    """The loading of l on j, given i."""
    return less_product(load(panels, row) * repeat(state, of_j), on_i, repeat(state, of_j + ROW))


@kernel(inline=True, allocates=False)
def _fraction(on_j: Lanes, variance: Lanes, product: Lanes, product_j: Lanes) -> tuple[Lanes, Lanes]:
    """The variance that l explains beyond i and j, as numerator and denominator."""
    tiny = splat(SINGULAR)
    left = less_product(variance, on_j, on_j)
    residual = less_product(product, on_j, product_j)
    return zero_unless_above(residual * residual, left, tiny), larger(left, tiny)


@kernel(inline=True, allocates=False)
def one_target(
    panels: Floats,
    state: Floats,
    pair_v: Floats,
    bars: Floats,
    bar: Lanes,
    strip: int,
    start: int,
    stop: int,
    out: Floats,
) -> bool:
    groups, strips, rows = panels.shape[:3]
    plane = strips * PAIR
    slack = splat(1.0)
    for group in range(groups - 1, -1, -1):
        panel, base = (group * strips + strip) * rows * ROW, group * 3 * plane
        on_i = _load_three(state, base + strip * PAIR)
        variance = _load_three(state, base + strip * PAIR + ROW)
        product = _load_three(state, base + 2 * plane + strip * PAIR)
        for j in range(start, stop):
            row, of_j, to = panel + j * ROW, base + plane + _place(j), (j - start) * WIDTH
            with_y = of_j + plane + ROW
            on_j = _loading(panels, row, state, of_j, on_i[0])
            top0, bottom0 = _fraction(on_j, variance[0], product[0], repeat(state, with_y))
            on_j = _loading(panels, row + _SECOND, state, of_j + _SECOND, on_i[1])
            top1, bottom1 = _fraction(on_j, variance[1], product[1], repeat(state, with_y + _SECOND))
            on_j = _loading(panels, row + _THIRD, state, of_j + _THIRD, on_i[2])
            top2, bottom2 = _fraction(on_j, variance[2], product[2], repeat(state, with_y + _THIRD))
            # Three fractions over one denominator: a division costs as much as ten multiplications.
            top, bottom = add_product(top1 * bottom2, top2, bottom1) * bottom0, bottom1 * bottom2
            v = repeat(pair_v, j) if group == groups - 1 else load(out, to)
            if group:
                v = v + add_product(top, top0, bottom) / (bottom * bottom0)
            else:  # The first matrix of the first group is the pool's.
                v = v + less_product(top, top0, bottom) / (bottom * bottom0)
                slack = smaller(slack, v - larger(bar, repeat(bars, j)))
            store(out, to, v)
    return any_at_most(slack, splat(0.0))


@kernel(inline=True, allocates=False)
def share_denominators(panels: Floats, state: Floats, strip: int, start: int, stop: int, shared: Floats) -> None:
    """Fill `shared[group, j - start]` with what every target needs: l's loading on j, and ±1 / its variance left."""
    groups, strips, rows = panels.shape[:3]
    plane, tiny = strips * PAIR, splat(SINGULAR)
    for group in range(groups):
        base = group * state.shape[1] * plane
        for lane in range(0, ROW, WIDTH):
            panel = (group * strips + strip) * rows * ROW + lane
            on_i, variance = load(state, base + strip * PAIR + lane), load(state, base + strip * PAIR + ROW + lane)
            sign = splat(1.0 if group or lane else -1.0)
            for j in range(start, stop):
                on_j = _loading(panels, panel + j * ROW, state, base + plane + _place(j) + lane, on_i)
                left = less_product(variance, on_j, on_j)
                to = (group * shared.shape[1] + j - start) * PAIR + lane
                store(shared, to, on_j)
                store(shared, to + ROW, zero_unless_above(sign / larger(left, tiny), left, tiny))


@kernel(inline=True, allocates=False)
def _add_gains(v: Lanes, on_j: Three, inverse: Three, product: Three, state: Floats, with_y: int) -> Lanes:
    residual = less_product(product[0], on_j[0], repeat(state, with_y))
    v = add_product(v, residual * residual, inverse[0])
    residual = less_product(product[1], on_j[1], repeat(state, with_y + _SECOND))
    v = add_product(v, residual * residual, inverse[1])
    residual = less_product(product[2], on_j[2], repeat(state, with_y + _THIRD))
    return add_product(v, residual * residual, inverse[2])


@kernel(inline=True, allocates=False)
def two_targets(
    shared: Floats,
    state: Floats,
    pair_v: Floats,
    bars: Floats,
    bar: tuple[Lanes, Lanes],
    targets: tuple[int, int],
    strip: int,
    start: int,
    stop: int,
    out: Floats,
) -> tuple[bool, bool]:
    """Two at a time, because reading `shared` would otherwise take longer than the arithmetic."""
    groups, planes, strips = state.shape[:3]
    plane, second = strips * PAIR, shared.shape[1] * WIDTH
    row_a, row_b = targets[0] * strips * WIDTH, targets[1] * strips * WIDTH
    slack_a = slack_b = splat(1.0)
    for group in range(groups):
        base_a, base_b = (group * planes + 2 + targets[0]) * plane, (group * planes + 2 + targets[1]) * plane
        product_a, product_b = _load_three(state, base_a + strip * PAIR), _load_three(state, base_b + strip * PAIR)
        for j in range(start, stop):
            at, to = (group * shared.shape[1] + j - start) * PAIR, (j - start) * WIDTH
            on_j, inverse = _load_three(shared, at), _load_three(shared, at + ROW)
            if group:
                a, b = load(out, to), load(out, second + to)
            else:
                a, b = repeat(pair_v, row_a + j), repeat(pair_v, row_b + j)
            a = _add_gains(a, on_j, inverse, product_a, state, base_a + ROW + _place(j))
            b = _add_gains(b, on_j, inverse, product_b, state, base_b + ROW + _place(j))
            store(out, to, a)
            store(out, second + to, b)
            if group == groups - 1:
                slack_a = smaller(slack_a, a - larger(bar[0], repeat(bars, row_a + j)))
                slack_b = smaller(slack_b, b - larger(bar[1], repeat(bars, row_b + j)))
    return any_at_most(slack_a, splat(0.0)), any_at_most(slack_b, splat(0.0))
