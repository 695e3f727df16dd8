"""The kernel for the published index: 7×7 windows at every place, on bands of any size.

Rows and blocks are laid out as in `pairs`.
"""

from imgcluster.runtime import lanes
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled, inlined
from imgcluster.runtime.lanes import Vector

Sums = tuple[Vector, Vector, Vector]
WINDOW = 7


@inlined
def _add_product(sums: Sums, rows: Array, a: int, block: Array, b: int) -> Sums:
    """Add a·b̄. The imaginary part is kept as two sums, which shortens the chain of additions."""
    a_re, a_im, b_re, b_im = (
        lanes.broadcast(rows, a),
        lanes.broadcast(rows, a + 1),
        lanes.load(block, b),
        lanes.load(block, b + 1),
    )
    return (
        lanes.multiply_add(a_re, b_re, lanes.multiply_add(a_im, b_im, sums[0])),
        lanes.multiply_add(a_im, b_re, sums[1]),
        lanes.multiply_add(a_re, b_im, sums[2]),
    )


@inlined
def _put(array: Array, at: int, real: Vector, imaginary: Vector) -> None:
    lanes.store(array, 2 * at, real)
    lanes.store(array, 2 * at + 1, imaginary)


@inlined
def _plus(array: Array, at: int, real: Vector, imaginary: Vector) -> tuple[Vector, Vector]:
    return lanes.add(real, lanes.load(array, 2 * at)), lanes.add(
        imaginary, lanes.load(array, 2 * at + 1)
    )


@inlined
def _ratio(real: Vector, imaginary: Vector, half: Vector, own: Vector, other: Vector) -> Vector:
    """(|Σ a·b̄| + K/2) / (Σ|a|² + Σ|b|² + K): half of one window's score."""
    size = lanes.sqrt(lanes.multiply_add(real, real, lanes.multiply(imaginary, imaginary)))
    return lanes.divide(lanes.add(size, half), lanes.add(own, other))


@compiled
def add_scores(
    rows: Array,
    chosen: Array,
    block: Array,
    n_bands: int,
    weights: Array,
    k: float,
    height: int,
    width: int,
    strips: Array,
    tails: Array,
    out: Array,
) -> None:
    """Add the weighted ratios of every WINDOW×WINDOW window, on bands of any size, to `out`.

    A line is cut into runs of WINDOW. Each window is the tail of one run plus the head of the
    next, so two running sums serve them all. A sliding sum would subtract, and its rounding would
    swamp flat areas. `strips` and `tails` are scratch space for those sums.
    """
    down, wide, energies = height - WINDOW + 1, width - WINDOW + 1, 2 * height * width
    half = lanes.full(k / 2)
    for band in range(n_bands):
        b = band * (energies + down * wide)
        for slot in range(len(chosen)):
            a, total = chosen[slot] * rows.shape[1] + b, lanes.zeros()
            for y in range(height):
                for start in range(0, wide, WINDOW):
                    first, strip = 2 * (y * width + start), y * wide + start
                    run = lanes.zeros(), lanes.zeros(), lanes.zeros()
                    for x in range(WINDOW - 1, -1, -1):
                        run = _add_product(run, rows, a + first + 2 * x, block, b + first + 2 * x)
                        _put(strips, strip + x, run[0], lanes.subtract(run[1], run[2]))
                    run = lanes.zeros(), lanes.zeros(), lanes.zeros()
                    for x in range(1, WINDOW):
                        if start + x < wide:
                            at = first + 2 * (x + WINDOW - 1)
                            run = _add_product(run, rows, a + at, block, b + at)
                            real, imaginary = _plus(
                                strips, strip + x, run[0], lanes.subtract(run[1], run[2])
                            )
                            _put(strips, strip + x, real, imaginary)
            for start in range(0, down, WINDOW):
                for x in range(wide):
                    first = start * wide + x
                    real, imaginary = lanes.zeros(), lanes.zeros()
                    for y in range(WINDOW - 1, -1, -1):
                        real, imaginary = _plus(strips, first + y * wide, real, imaginary)
                        _put(tails, y, real, imaginary)
                    head_re, head_im = lanes.zeros(), lanes.zeros()
                    for y in range(WINDOW):
                        if start + y < down:
                            window = first + y * wide
                            if y:
                                at = window + (WINDOW - 1) * wide
                                head_re, head_im = _plus(strips, at, head_re, head_im)
                                real, imaginary = _plus(tails, y, head_re, head_im)
                            at = energies + window
                            own, other = lanes.broadcast(rows, a + at), lanes.load(block, b + at)
                            score = _ratio(real, imaginary, half, own, other)
                            total = lanes.multiply_add(
                                score, lanes.broadcast(weights, window), total
                            )
            lanes.store(out, slot, lanes.add(lanes.load(out, slot), total))
