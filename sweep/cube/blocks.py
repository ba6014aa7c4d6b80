"""Cutting arrays of several dimensions into rectangular blocks."""

import itertools
import math
from collections.abc import Iterator, Sequence

Block = tuple[slice, ...]


def covering(shape: Sequence[int], start: int, stop: int) -> Iterator[Block]:
    """The few blocks that make up a range of flat positions, in order."""
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        if offset or stop - start < inner:
            end = min(stop, (row + 1) * inner)
            yield from ((slice(row, row + 1), *rest) for rest in covering(shape[1:], offset, end - row * inner))
        else:
            end = stop // inner * inner
            yield (slice(row, end // inner), *(slice(0, length) for length in shape[1:]))
        start = end


def block_shape(shape: Sequence[int], most: float) -> list[int]:
    """Whole trailing dimensions and an even share of one more, with at most `most` elements."""
    sizes = []
    for length in reversed(shape):
        sizes.append(math.ceil(length / math.ceil(length / max(int(most), 1))))
        most = most / length if sizes[-1] == length else 1
    return sizes[::-1]


def tiling(shape: Sequence[int], most: float) -> Iterator[Block]:
    """Blocks of at most `most` elements that cover the whole shape."""
    cuts = [
        [slice(k, min(k + size, length)) for k in range(0, length, size)]
        for length, size in zip(shape, block_shape(shape, most), strict=True)
    ]
    return itertools.product(*cuts)


def extent(block: Block) -> tuple[int, ...]:
    return tuple(cut.stop - cut.start for cut in block)
