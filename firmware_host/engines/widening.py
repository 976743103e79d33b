"""Makes several neighbouring windows one row of the product, where that takes fewer cycles.

A window over few channels has short runs, and each takes a whole cycle of the DMA or two.
Neighbours overlap, so one longer run serves them all.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from fairsquare.engines.gather import DoesNotFit
from fairsquare.engines.windowed import Filters, Task, WindowedProduct, cycles_of
from fairsquare.gateware.config import Config
from fairsquare.numeric.windows import Windows

WIDTHS = (2, 4)
SHORT_RUN_WORDS = 3
GAIN = 0.9
"""A wider form has more weights, so it must save a tenth of the cycles."""


class Product(Protocol):
    tile_bytes: int

    def tasks(self, windows: Windows, budget: int) -> list[Task]: ...


def quickest_product(config: Config, filters: Filters, windows: Windows) -> Product:
    """`filters` packed for one build, as a `WindowedProduct` is."""
    plain, x = WindowedProduct(config, filters, windows), windows.x
    run = x.kernel * filters.channels * config.arithmetic.element_bytes
    overlap = x.kernel > x.stride and x.dilation == 1
    dense = filters.weights.shape[-1] == filters.channels
    if not (overlap and dense) or run > SHORT_RUN_WORDS * config.word_bytes:
        return plain

    def cycles(product: Product) -> int:
        return cycles_of(product.tasks(windows, config.memory))

    best: Product = plain
    for width in (width for width in WIDTHS if x.count % width == 0):
        with suppress(DoesNotFit):
            wide = _Spread(config, filters, windows, plain, width)
            if wide.tile_bytes <= config.memory // 16 and cycles(wide) < GAIN * cycles(best):
                best = wide
    return best


class _Spread:
    """A wider kernel, with outputs for each of `width` windows and zeros outside their taps."""

    def __init__(
        self, config: Config, filters: Filters, windows: Windows, plain: Product, width: int
    ) -> None:
        self._plain, self._width, stride = plain, width, windows.x.stride
        shifts = ((i * stride, (width - 1 - i) * stride) for i in range(width))
        weights = [np.pad(filters.weights, ((0, 0), (0, 0), shift, (0, 0))) for shift in shifts]
        wide = replace(
            filters,
            weights=np.concatenate(weights),
            bias=np.tile(np.broadcast_to(filters.bias, len(filters.weights)), width),
            scales=None if filters.scales is None else np.tile(filters.scales, (width, 1)),
        )
        self._wide = WindowedProduct(config, wide, self._widened(windows))
        self.tile_bytes = max(plain.tile_bytes, self._wide.tile_bytes)

    def _widened(self, windows: Windows) -> Windows:
        x, width = windows.x, self._width
        wide = replace(x, kernel=x.reach(width), stride=width * x.stride, count=x.count // width)
        return replace(windows, x=wide)

    def tasks(self, windows: Windows, budget: int) -> list[Task]:
        if windows.x.count % self._width:
            return self._plain.tasks(windows, budget)
        return self._wide.tasks(self._widened(windows), budget)
