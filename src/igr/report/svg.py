"""A figure as SVG to stand inside a page, with live text that the browser draws in whatever script it is."""

import io
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

from igr.report.style import text_width

# A point is then about a pixel on a phone, and a wider screen shows two figures side by side.
WIDTH = 372
_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


class _LiveText(RendererSVG):
    """Matplotlib's own switch for live text is a global setting, and it warns of glyphs that only it lacks."""

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        size = prop.get_size_in_points()
        return text_width(s, size), 0.96 * size, 0.21 * size

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        size, align = prop.get_size_in_points(), mtext.get_horizontalalignment() if mtext else "left"
        # The browser's font is not the one measured, so the text hangs from the side that it is aligned by.
        along = text_width(s, size) * {"left": 0, "center": 0.5, "right": 1}[align]
        attributes = {
            "transform": f"translate({x:.1f} {y:.1f})" + f" rotate({-angle:g})" * bool(angle),
            "x": f"{along:.1f}",
            "text-anchor": _ANCHORS[align],
            "font-size": f"{size:g}",
            "fill": to_hex(gc.get_rgb()),
        }
        self.writer.element("text", s, attrib=attributes)


class _Canvas(FigureCanvasBase):
    def get_renderer(self) -> RendererSVG:
        """What the layout measures with."""
        return _LiveText(self.figure.bbox.width, self.figure.bbox.height, io.StringIO())


def draw_svg(draw: Callable[[Axes], None], height: float, width: float = WIDTH) -> ElementTree.Element:
    """Draw on a fresh axis of this size in points."""
    figure = Figure(figsize=(width / 72, height / 72), dpi=72, layout="constrained", frameon=False)
    _Canvas(figure)
    draw(figure.add_subplot(facecolor="none"))
    for artist in figure.findobj():
        if isinstance(artist, QuadMesh):  # A colour bar asks for pixels, and as vectors its cells would show seams.
            artist.set(rasterized=False, edgecolor="face")
        if isinstance(artist, Text):
            artist.set_usetex(False)
    renderer = _LiveText(width, height, output := io.StringIO())
    figure.draw(renderer)
    renderer.finalize()
    return ElementTree.fromstring(output.getvalue())


def inline(drawing: ElementTree.Element, prefix: str, description: str) -> str:
    """The markup, with identifiers that no other figure has and that are the same in every run."""
    for element in drawing.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {name.rpartition("}")[2]: " ".join(value.split()) for name, value in element.items()}
    names: dict[str, str] = {}
    for element in drawing.iter():
        element[:] = [child for child in element if child.tag not in ("metadata", "style")]
        element.tail, element.text = None, element.text if element.tag == "text" else None
        if (old := element.attrib.pop("id", None)) and element.tag != "g":
            element.set("id", names.setdefault(old, f"{prefix}-{len(names)}"))
    for element in drawing.iter():
        if target := element.get("href"):
            element.set("href", f"#{names[target[1:]]}")
        if clip := element.get("clip-path"):
            element.set("clip-path", f"url(#{names[clip[5:-1]]})")
    drawing.attrib = {"viewBox": drawing.attrib["viewBox"], "role": "img", "aria-label": description}
    return ElementTree.tostring(drawing, encoding="unicode")
