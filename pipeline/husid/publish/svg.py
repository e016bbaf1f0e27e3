"""A figure as SVG text, whose rasterised parts are packed far sooner than `savefig` packs them."""

# mypy: allow-untyped-calls
import io
import struct
import zlib
from base64 import b64encode
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from numpy.typing import NDArray

_POINTS_AN_INCH = 72
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def svg_of(figure: Figure) -> str:
    """What `savefig` would write, without metadata."""
    (width, height), usual, dpi = figure.get_size_inches(), figure.dpi, rcParams["savefig.dpi"]
    dpi = usual if dpi == "figure" else dpi
    size = width * _POINTS_AN_INCH, height * _POINTS_AN_INCH
    vector = _Renderer(*size, stream := io.StringIO(), image_dpi=dpi, metadata=_NO_METADATA)
    figure.set_dpi(_POINTS_AN_INCH)
    try:
        figure.draw(MixedModeRenderer(figure, width, height, dpi, vector))  # type: ignore[arg-type]
    finally:
        figure.set_dpi(usual)
    vector.finalize()
    return stream.getvalue()


class _Renderer(RendererSVG):
    def draw_image(self, gc: Any, x: float, y: float, im: Any, transform: Any = None) -> None:
        """Rasterised artists come this way, bottom row first, with no clip and no transform."""
        if transform or gc.get_clip_rectangle() or gc.get_clip_path()[0] or not im.size:
            super().draw_image(gc, x, y, im, transform)
            return
        height, width = np.multiply(im.shape[:2], _POINTS_AN_INCH / self.image_dpi)
        box = {"x": x, "y": self.height - y - height, "width": width, "height": height}
        link = f"data:image/png;base64,{b64encode(_png(im[::-1])).decode()}"
        self.writer.element("image", attrib={n: f"{box[n]:f}" for n in box} | {"xlink:href": link})


def _png(pixels: NDArray[np.uint8]) -> bytes:
    """Of RGBA pixels. Pillow always filters the rows: for dots, that takes six times as long."""

    def chunk(data: bytes) -> bytes:
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    height, width, _ = pixels.shape
    unfiltered = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))
    header = b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0)
    chunks = header, b"IDAT" + zlib.compress(unfiltered.data, 2), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks))
