"""What an experiment is given, and what it gives back."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._registry import Choice, Registry

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Context:
    registry: Registry
    methods: Mapping[str, Choice]  # the command line's, by kind; a preset may replace them
    settings: Mapping[str, Any]
    folder: Path
    announce: Callable[[str], None]


@dataclass(frozen=True)
class Exhibit:
    """A table in full for the file, a digest of it for the terminal, and a plot."""

    title: str
    columns: list[str]
    rows: list[list[Any]]
    digest: list[list[str]]  # its first row is the header
    figure: "Figure"

    def png(self) -> bytes:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=130)
        return image.getvalue()

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.digest, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in self.digest)
        return "\n".join([self.title, "", *lines])
