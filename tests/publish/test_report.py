import re
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from husid.publish import style
from husid.publish.figures.registry import FIGURES, draw
from husid.publish.places import without_folders

# The others need a Monte Carlo study, or faults in the data.
ALWAYS = [name for name in FIGURES if name not in ("montecarlo", "flagged", "outliers")]


class Page(HTMLParser):
    def __init__(self, release):
        super().__init__()
        self.html = release.read_bytes("report.html").decode()
        self.tags, self.attributes, self.text = Counter(), [], ""
        self.feed(self.html)
        self.figures = re.findall(r'<figure id="figure-([\w-]+)"', self.html)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def pages(simulated, awkward, lone):
    return {"simulated": Page(simulated), "awkward": Page(awkward), "lone": Page(lone)}


@pytest.mark.parametrize("name", ["simulated", "awkward", "lone"])
def test_the_report_is_whole_and_works_offline(pages, name):
    page = pages[name]
    assert "could not be drawn" not in page.text
    assert not re.search(r"\bnan\b", page.text)
    links = [value for key, value in page.attributes if key in ("src", "href", "xlink:href")]
    assert all(link.startswith(("#", "data:")) for link in links)
    ids = Counter(value for key, value in page.attributes if key == "id")
    assert max(ids.values()) == 1
    assert {link[1:] for link in links if link.startswith("#")} <= set(ids)
    for svg in re.findall(r"<svg.*?</svg>", page.html, re.DOTALL):
        ElementTree.fromstring(svg)


def test_a_full_release_has_every_figure_and_its_numbers(pages, simulated):
    page = pages["simulated"]
    assert [name for name in page.figures if name in ALWAYS] == ALWAYS
    assert page.text.index("Simulated data") < page.text.index("What changed")
    for fit in simulated.models.values():
        assert f"{fit.coefficients['c2'].value:#.4g}" in page.text
    for notes in simulated.manifest["notes"].values():
        assert all(note in page.text for note in notes)


def test_sections_without_data_say_why(pages):
    page = pages["lone"]
    assert page.figures == ["magnitude-distance", "map"]
    assert "No model could be fitted" in page.text
    assert page.text.count("There are no residuals") >= 7


def test_changes_and_the_funnel_add_up(pages, awkward):
    page = pages["awkward"]
    assert "Since v1: 499 records added, 0 removed" in page.text
    left = re.findall(r'<td>([\d,]+)</td><td class="bar">', page.html)
    assert (left[0], left[-1]) == ("500", str(awkward.flatfile.selected.sum()))
    assert left[0] != left[-1]


def test_names_stay_text(pages):
    page = pages["awkward"]
    assert page.tags["script"] == pages["simulated"].tags["script"] == 1
    assert "<b>notes<b>.AT2" in page.text
    assert "<script>alert" in page.text


def test_the_builders_folders_are_not_shown(pages, tmp_path_factory):
    assert not any(str(tmp_path_factory.getbasetemp()) in page.html for page in pages.values())
    assert "data/<b>notes<b>.AT2" in pages["awkward"].text
    assert '"form.py:median"' in pages["awkward"].text


def test_sources_of_one_name_are_told_apart():
    sources = ["/me/a/data", "/me/b/data/", "/peer", "s3://bucket/esm"]
    hide = without_folders({"inputs": {"sources": sources, "code": {}}})
    text = "/me/a/data/x repeats /me/b/data/peer/x, /peer/y and s3://bucket/esm/z"
    assert hide(text) == "a/data/x repeats b/data/peer/x, peer/y and esm/z"
    others = ["/else/where/t.csv: in m/s2", "C:\\me\\out", "s3://bucket/out"]
    assert hide(others) == ["t.csv: in m/s2", "out", "out"]


def test_the_matrix_is_labelled_at_round_periods(simulated):
    labels = {
        text.get_text() for text in draw(simulated, "matrix").figure.axes[0].get_yticklabels()
    }
    assert {"PGA", "D5-75", "SA(0.1)", "SA(0.2)", "SA(1.0)", "SA(5.0)"} <= labels


@pytest.mark.parametrize("name", ALWAYS)
def test_no_label_is_cut_off_and_no_panel_is_empty(simulated, name):
    with style.house_style():
        figure = draw(simulated, name).figure
        drawn = figure.get_tightbbox()
    assert figure.bbox_inches.padded(0.01).contains(*drawn.min)
    assert figure.bbox_inches.padded(0.01).contains(*drawn.max)
    assert all(axes.has_data() for axes in figure.axes)
    assert "Simulated data" in [text.get_text() for text in figure.texts]
