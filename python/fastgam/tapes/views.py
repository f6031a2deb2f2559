"""Arrays in a tape's memory. Most changes of shape only describe the same memory in another way."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Shape: TypeAlias = tuple[int, ...]


def dense_strides(shape: Shape) -> Shape:
    strides, step = [], 1
    for length in reversed(shape):
        strides.append(step)
        step *= length
    return tuple(reversed(strides))


class View(NamedTuple):
    block: int  # the piece of memory, whose place is chosen when the tape is finished
    offset: int
    shape: Shape
    strides: Shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_dense(self) -> bool:
        """Whether the values lie side by side, in order."""
        pairs = zip(self.shape, self.strides, dense_strides(self.shape), strict=True)
        return all(length == 1 or stride == dense for length, stride, dense in pairs)

    @property
    def T(self) -> "View":
        return View(self.block, self.offset, self.shape[::-1], self.strides[::-1])

    def item(self, index: int) -> "View":
        """The part at one place on the first axis."""
        return View(self.block, self.offset + index * self.strides[0], self.shape[1:], self.strides[1:])

    def transposed(self, order: Sequence[int]) -> "View":
        shape, strides = tuple(self.shape[j] for j in order), tuple(self.strides[j] for j in order)
        return View(self.block, self.offset, shape, strides)

    def broadcast(self, shape: Shape, axes: Sequence[int]) -> "View":
        """The view repeated to a larger shape, in which its own axes take the places `axes`."""
        strides = [0] * len(shape)
        for axis, length, stride in zip(axes, self.shape, self.strides, strict=True):
            strides[axis] = 0 if length == 1 else stride
        return View(self.block, self.offset, shape, tuple(strides))

    def window(self, starts: Sequence[int], shape: Shape, steps: Sequence[int] | None = None) -> "View":
        offset = self.offset + sum(start * stride for start, stride in zip(starts, self.strides, strict=True))
        if steps is None:
            return View(self.block, offset, shape, self.strides)
        strides = tuple(step * stride for step, stride in zip(steps, self.strides, strict=True))
        return View(self.block, offset, shape, strides)

    def reshaped(self, shape: Shape) -> "View | None":
        """The same values in another shape, or None if that takes a copy."""
        runs = [(length, strides[0]) for length, strides in merged_axes([self])]
        strides = []
        for length in reversed(shape):
            if length == 1:
                strides.append(0)
                continue
            left, stride = runs.pop()
            if left % length:
                return None
            strides.append(stride)
            if left > length:
                runs.append((left // length, stride * length))
        return View(self.block, self.offset, shape, tuple(reversed(strides)))


def merged_axes(views: Sequence[View]) -> list[tuple[int, list[int]]]:
    """The fewest axes that run through views of one shape. Each has its length, and a stride in each view."""
    axes: list[tuple[int, list[int]]] = []
    for axis, length in enumerate(views[0].shape):
        if length == 1:
            continue
        strides = [view.strides[axis] for view in views]
        if axes and axes[-1][1] == [length * stride for stride in strides]:
            length *= axes.pop()[0]
        axes.append((length, strides))
    return axes
