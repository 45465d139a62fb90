"""A matplotlib figure that shows in a notebook without pyplot."""

import io
import warnings

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """A figure that Jupyter displays as a cell's value."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=90)


def png(figure: Figure, dpi: int) -> bytes:
    """Draw a figure as PNG."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # labels in other scripts
        figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
