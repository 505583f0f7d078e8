"""Charts as pictures inside a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element

from bayesfts.pages.markup import printable, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Draw = Callable[["Axes"], object]

_DESK, _PHONE = 8.6, 3.9  # inches across
_NARROW = "(max-width: 640px)"
# Text is left to the browser, which has fonts for every script. The salt makes files repeatable.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayesfts"}


def chart(draw: Draw, description: str, height: float = 3.6, for_phones: bool = True) -> Element:
    """What `draw` puts on an Axes. Phones get their own drawing, so that its text stays legible."""
    image = tag("img", src=_address(draw, _DESK, height), alt=description)
    if not for_phones:
        return image
    return tag(
        "picture", tag("source", media=_NARROW, srcset=_address(draw, _PHONE, height)), image
    )


def _address(draw: Draw, width: float, height: float) -> str:
    """An SVG inside its own address. Shown as an image, it can run nothing."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, text = Figure((width, height), layout="constrained"), io.StringIO()
    with warnings.catch_warnings(), rc_context(_SVG):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        draw(figure.subplots())
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    encoded = base64.b64encode(printable(text.getvalue()).encode()).decode()
    return f"data:image/svg+xml;base64,{encoded}"
