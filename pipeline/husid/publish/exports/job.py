"""What runs the exported logic trees in OpenQuake: a job each, a site, a source and a script."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from husid.models.hazardlib import TECTONIC_NAMES
from husid.models.papers.kaklamanos_2011 import fill_missing, z1pt0_from_vs30
from husid.names import unit_of
from husid.publish.csv_out import write_csv
from husid.publish.exports.openquake import file_label
from husid.publish.exports.request import Request
from husid.publish.templating import render

_VS30 = 400.0
_DEPTHS_KM = {"interface": 25, "slab": 60}
_LEVELS = {"g": (0.001, 2), "cm/s": (0.1, 200), "cm": (0.01, 100), "s": (1, 100)}
_LEADING = ("RSD595", "RSD575", "PGA")


class Tree(NamedTuple):
    """A tree's file, its first tectonic region, and the site inputs that may not be unknown."""

    file: str
    region: str
    site_inputs: frozenset[str]


def write_jobs(request: Request, trees: Mapping[str, Tree]) -> None:
    """job.ini for the leading measure, job_<measure>.ini for the others, and what they read."""

    def write(name: str, template: str, /, **values: Any) -> None:
        (request.folder / name).write_text(render(template, **values), encoding="utf-8")

    write(
        "run_job.py",
        "run_job.py.jinja",
        modules=sorted(p.stem for p in request.folder.glob("*.py")),
    )
    for region in {tree.region for tree in trees.values()}:
        model, depth = f"source_{region}.xml", _DEPTHS_KM.get(region, 10)
        write(model, "source_model.xml.jinja", region=TECTONIC_NAMES[region], depth=depth)
        sets = {None: [(model, 1.0)]}
        write(f"source_tree_{region}.xml", "logic_tree.xml.jinja", sets=sets, comments=[])
    needed = frozenset().union(*(tree.site_inputs for tree in trees.values()))
    write_csv(_site(request, needed), request.folder / "site_model.csv")

    leading = next(im for im in (*_LEADING, *trees) if im in trees)
    for im, tree in trees.items():
        name = "job.ini" if im == leading else f"job_{file_label(im)}.ini"
        write(
            name,
            "job.ini.jinja",
            name=name,
            origin=request.origin,
            im=im,
            tree=tree.file,
            sources=f"source_tree_{tree.region}.xml",
            levels=_LEVELS.get(unit_of(im), (0.001, 10)),
        )
    request.notes.append(
        f"`python run_job.py`, with OpenQuake's Python, runs a small job on the tree of {leading}. "
        "The engine does not take the release's correlations: `husid target` draws with them."
    )


def _site(request: Request, needed: frozenset[str]) -> pd.DataFrame:
    """One site. Its basin depths are unknown, as in the ranking, unless a branch must have them."""
    site = pd.DataFrame({"lon": [0.0], "lat": 0.0, "vs30": _VS30, "vs30measured": 1, "backarc": 0})
    usual = {"z1pt0": z1pt0_from_vs30(np.array([_VS30])), "z2pt5": fill_missing(site)["z2pt5"]}
    site = site.assign(
        **{name: x.round(2) if name in needed else -999 for name, x in usual.items()}
    )
    for name in sorted(needed.difference(site.columns)):
        site[name] = request.release.table("flatfile", [name])[name].astype(float).median()
    return site
