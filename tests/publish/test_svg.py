"""Figures as SVG text, against what Matplotlib and Pillow save."""

import io
import re
from base64 import b64decode
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from husid.publish import style
from husid.publish.svg import svg_of


def images_of(svg):
    """Each image's box from the top left, and its pixels as they are shown."""
    for image in ElementTree.fromstring(svg).iterfind(".//{*}image"):
        link = image.get("{http://www.w3.org/1999/xlink}href")
        pixels = imread(io.BytesIO(b64decode(link.partition(",")[2])))
        x, y, width, height = (float(image.get(name, 0)) for name in ("x", "y", "width", "height"))
        if image.get("transform", "").startswith("scale(1 -1)"):
            y, pixels = -y, pixels[::-1]
        yield (x, y, width, height), pixels


def without_images(svg):
    return re.sub(r"<image.*?/>", "", svg, flags=re.DOTALL)


def test_a_figure_is_what_matplotlib_saves():
    rng = np.random.default_rng(0)
    with style.house_style(), matplotlib.rc_context({"svg.hashsalt": "the same"}):
        figure, [[left, right]] = style.panels(1, 2)
        style.dots(left, *rng.exponential(size=(2, 3000)), style.BLUE)
        left.set(title="Dots & <signs>", xlabel="Distance")
        right.imshow(rng.random((3, 4)))
        found = svg_of(figure)
        plain = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(saved := io.StringIO(), format="svg", metadata=plain)
    assert without_images(found) == without_images(saved.getvalue())
    pairs = list(zip(images_of(found), images_of(saved.getvalue()), strict=True))
    assert len(pairs) == 2
    for (box, pixels), (expected_box, expected) in pairs:
        assert box == pytest.approx(expected_box, abs=1e-5)
        np.testing.assert_array_equal(pixels, expected)
