"""The steps of one layer over images: its tasks, for each crop that fits block RAM."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import accumulate
from typing import NamedTuple

from fairsquare.driver.steps import Buffer, Region, Step
from fairsquare.engines.windowed import Task, cycles_of
from fairsquare.gateware.sizes import round_up
from fairsquare.numeric.windows import Windows


class Demand(NamedTuple):
    """What a layer takes if it is not cropped."""

    weight_bytes: int
    commands: int
    cycles: int = 0


@dataclass(frozen=True)
class ImageLayer:
    """A layer whose first input lies under `windows`. Any other has a pixel for each window."""

    windows: Windows
    pixel_bytes: Sequence[int]
    """Of each input, and then of the output."""
    word_bytes: int
    tasks: Callable[[Windows, int], list[Task]]
    """The work on a crop, with at most that many bytes of weights in each task."""

    def footprint(self, windows: Windows | None = None) -> int:
        """Block RAM for the inputs and the output of a crop, or by default of the whole."""
        crop, word = windows or self.windows, self.word_bytes
        first, *others = self.pixel_bytes
        sizes = [crop.pixels * first, *(crop.count * size for size in others)]
        # A crop may start in the middle of a word.
        return sum(round_up(size, word) + word * (crop != self.windows) for size in sizes)

    @property
    def least(self) -> int:
        """The footprint of one window."""
        return min(self.footprint(self.windows.largest_crop(1, 1, 1)), self.footprint())

    def demand(self, budget: int) -> Demand:
        tasks = self.tasks(self.windows, budget)
        weights = sum(len(task.weights) for task in tasks)
        return Demand(weights, sum(len(task.commands) for task in tasks), cycles_of(tasks))

    def steps(
        self,
        buffers: Sequence[Buffer],
        room: int,
        budget: int,
        constant: Callable[[bytes], Buffer],
        macs: int,
    ) -> Iterator[Step]:
        """Steps on the `buffers` of the inputs and the output, whose crops take at most `room`.

        No step has more than `budget` bytes of weights, and `constant` gives their buffer.
        """
        windows, (source, *others) = self.windows, zip(buffers, self.pixel_bytes, strict=True)
        lowered = cache(lambda crop: list(_bundles(self.tasks(crop, budget), budget, constant)))
        for crop in windows.crops(lambda part: self.footprint(part) <= room):
            *inputs, output = [
                _region(*source, windows.input_shape, crop.source),
                *(_region(*other, windows.output_shape, crop.target) for other in others),
            ]
            bundles = lowered(crop.windows)
            for bundle in bundles:
                commands = [command for task in bundle.tasks for command in task.commands]
                yield Step(
                    [bundle.weights.whole, *inputs],
                    [output],
                    partial(_commands, bundle.tasks),
                    sum(command.cycles for command in commands),
                    work=macs * crop.windows.count // windows.count * (bundle is bundles[-1]),
                    count=len(commands),
                )


class _Bundle(NamedTuple):
    """Tasks whose weights lie end to end."""

    weights: Buffer
    tasks: list[Task]


def _bundles(
    tasks: list[Task], budget: int, constant: Callable[[bytes], Buffer]
) -> Iterator[_Bundle]:
    while tasks:
        sizes = accumulate(len(task.weights) for task in tasks)
        count = max(sum(size <= budget for size in sizes), 1)
        some, tasks = tasks[:count], tasks[count:]
        yield _Bundle(constant(b"".join(task.weights for task in some)), some)


def _commands(tasks: list[Task], weights: int, *addresses: int) -> list[bytes]:
    *sources, target = addresses
    starts = accumulate((len(task.weights) for task in tasks), initial=weights)
    return [
        command.pack(sources, target, start)
        for task, start in zip(tasks, starts, strict=False)
        for command in task.commands
    ]


def _region(
    buffer: Buffer, pixel: int, shape: tuple[int, int, int], part: tuple[slice, ...]
) -> Region:
    """Whole images, whole lines of one image, or the same columns of some lines."""
    (_, height, width), (image, line, column) = shape, (each.start for each in part)
    images, lines, columns = (each.stop - each.start for each in part)
    start = ((image * height + line) * width + column) * pixel
    if columns == width or lines == 1:
        return Region(buffer, start, images * lines * columns * pixel)
    return Region(buffer, start, columns * pixel, lines, width * pixel)
