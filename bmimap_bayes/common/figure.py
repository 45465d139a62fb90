"""A matplotlib figure that shows in a notebook without pyplot, and drawing one as a file."""

import io
import warnings
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Text stays text, in fonts that journals accept; a fixed salt keeps an SVG's ids the same.
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bmimap",
    "pdf.fonttype": 42,
}
_UNDATED = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"CreationDate": None},
}
_MOST_PIXELS = 30_000


class ShownFigure(Figure):
    """A figure that Jupyter displays as a cell's value."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=90)


def drawn(figure: Figure, file_type: str, dpi: float = 300) -> bytes:
    """Return the contents of a figure's file: ``svg``, ``pdf`` or ``png``."""
    buffer = io.BytesIO()
    dpi = min(dpi, _MOST_PIXELS / max(figure.get_size_inches()))
    with warnings.catch_warnings(), mpl.rc_context(_SETTINGS):
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # labels in other scripts
        figure.savefig(buffer, format=file_type, dpi=dpi, metadata=_UNDATED.get(file_type))
    return buffer.getvalue()


def png(figure: Figure, dpi: int) -> bytes:
    """Draw a figure as PNG."""
    return drawn(figure, "png", dpi)
