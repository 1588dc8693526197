"""A picture of an answer."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from ._errors import InvalidError


@dataclass(frozen=True)
class Plot:
    """The records over time, with the answers marked. A notebook shows it inline."""

    svg: str = field(repr=False)
    png: bytes = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it to a file whose name ends in `.svg` or `.png`."""
        contents = {".svg": self.svg.encode(), ".png": self.png}.get(Path(path).suffix.lower())
        if contents is None:
            raise InvalidError(f"cannot save a plot as {os.fspath(path)!r}: the name should end in .svg or .png")
        Path(path).write_bytes(contents)

    def _repr_svg_(self) -> str:
        return self.svg

    def _repr_png_(self) -> bytes:
        return self.png
