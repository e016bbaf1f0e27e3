"""The report's figures as files for a paper."""

from husid.errors import HusidError
from husid.publish import style
from husid.publish.exports.request import Request
from husid.publish.figures.chart import NoDataError
from husid.publish.figures.registry import FIGURES, draw


def write(request: Request) -> None:
    """A PDF and an SVG of each figure, and captions.txt."""
    captions = []
    with style.house_style():
        for name in FIGURES:
            try:
                chart = draw(request.release, name)
            except NoDataError as reason:
                request.notes.append(f"No {name} figure. {reason}")
                continue
            for suffix in ("pdf", "svg"):
                style.save(chart.figure, request.folder / f"{name}.{suffix}")
            captions.append(f"{name}: {chart.caption}")
    if not captions:
        raise HusidError(f"Release {request.release.version} has no figures. Its report says why.")
    text = "\n\n".join([request.origin, *captions]) + "\n"
    (request.folder / "captions.txt").write_text(text, encoding="utf-8")
