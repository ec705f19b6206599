"""Array types, and the block of named arrays that a compiled step works in."""

from collections.abc import Callable
from functools import partial
from struct import Struct
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[Any]  # float64, of which numpy's stubs lose track in linear algebra
Integers = NDArray[np.int64]


class Memory:
    """Named arrays in one structured block, shared between Python and a kernel.

    A kernel takes the whole block as one argument, which keeps the call cheap, and sees each
    field's shape as a compile-time constant. In Python each field is a view: write through it.
    """

    def __init__(self, **fields: ArrayLike) -> None:
        values = {name: np.asarray(value) for name, value in fields.items()}
        layout = [
            (name, np.float64 if value.dtype.kind == "f" else np.int64, value.shape)
            for name, value in values.items()
        ]
        self.block = np.zeros(1, np.dtype(layout, align=True))
        for name, value in values.items():
            self.block[name] = value

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name == "block" or name not in (self.block.dtype.names or ()):
            raise AttributeError(name)
        view: NDArray[Any] = self.block[name][0, ...]
        self.__dict__[name] = view
        return view

    def writer(self, *names: str) -> Callable[..., None]:
        """A function that fills these adjacent fields from its arguments, far faster than numpy."""
        fields = [getattr(self, name) for name in names]
        offsets = [self.block.dtype.fields[name][1] for name in names]  # type: ignore[index]
        layout = Struct(
            "=" + "".join(f"{f.size}{'d' if f.dtype.kind == 'f' else 'q'}" for f in fields)
        )
        if offsets[-1] + fields[-1].nbytes - offsets[0] != layout.size or offsets != sorted(
            offsets
        ):
            raise ValueError(f"the fields {names} are not adjacent")
        return partial(layout.pack_into, self.block.view(np.uint8).data, offsets[0])

    def reader(self, name: str) -> Callable[[], Any]:
        """A function that returns a field as a number or a flat list."""
        field: NDArray[Any] = getattr(self, name)
        return (field.reshape(-1) if field.ndim else field).data.tolist

    def __getstate__(self) -> dict[str, Any]:
        # A pickled view would come back as a copy.
        return {"block": self.block}
