"""The report's figures, and each paper's own, as files for a paper."""

from husid.errors import HusidError
from husid.formats.tables.load import load_table
from husid.publish import style
from husid.publish.exports.request import Request
from husid.publish.figures.chart import Chart, NoDataError
from husid.publish.figures.papers.medians import compare_medians
from husid.publish.figures.papers.registry import PAPER_FIGURES, own_figures
from husid.publish.figures.registry import FIGURES, draw


def write(request: Request) -> None:
    """A PDF and an SVG of each figure, and captions.txt."""
    captions = []
    expected = {*FIGURES, *own_figures(request.release)}
    with style.house_style():
        chosen = _chosen_medians(request)
        for name in (*FIGURES, *PAPER_FIGURES):
            try:
                chart = chosen if chosen and name == "medians" else draw(request.release, name)
            except NoDataError as reason:
                if name in expected:
                    request.notes.append(f"No {name} figure. {reason}")
                continue
            for suffix in ("pdf", "svg"):
                style.save(chart.figure, request.folder / f"{name}.{suffix}")
            captions.append(f"{name}: {chart.caption}")
    if not captions:
        raise HusidError(f"Release {request.release.version} has no figures. Its report says why.")
    text = "\n\n".join([request.origin, *captions]) + "\n"
    (request.folder / "captions.txt").write_text(text, encoding="utf-8")


def _chosen_medians(request: Request) -> Chart | None:
    """The figure of medians if the user made choices for it, and then it must not be missing."""
    if not (request.scenarios or request.models or request.ims):
        return None
    table = load_table(request.scenarios, request.notes.append) if request.scenarios else None
    try:
        chart = compare_medians(request.release, table, request.models, request.ims, request.notes)
    except NoDataError as reason:
        raise HusidError(f"No medians figure. {reason}") from None
    if request.release.manifest["simulated"]:
        style.mark_simulated(chart.figure)
    return chart
