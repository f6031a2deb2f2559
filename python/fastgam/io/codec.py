"""`archive.flattened` and `archive.restored`, with the arrays in a list."""

from __future__ import annotations

from fastgam.io.archive import flattened, restored
from fastgam.io.forms import Plain


class Encoder:
    def __init__(self, arrays: list[Plain]) -> None:
        self.arrays, self.objects = arrays, list[Plain]()

    def __call__(self, document: Plain) -> Plain:
        text, named = flattened(document)
        self.arrays.extend(named.items())
        return text


class Decoder:
    def __init__(self, arrays: list[Plain], objects: list[Plain]) -> None:
        self._arrays = dict(arrays)

    def __call__(self, text: Plain) -> Plain:
        return restored(text, self._arrays.__getitem__)
