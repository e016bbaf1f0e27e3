"""Write the maps' outline of the land from land-50m.json of the npm package world-atlas 2.0.2.

That file is Natural Earth's 1:50m land (version 4.1.0, public domain) as TopoJSON.
Usage: python tools/outline.py land-50m.json pipeline/husid/publish/figures/land.npz
"""

import json
import sys
from pathlib import Path

import numpy as np

STEPS_A_DEGREE = 50


def main(source: str, target: str) -> None:
    """Store each ring as steps between its points, which compress well."""
    topology = json.loads(Path(source).read_text(encoding="utf-8"))
    scale, shift = (np.array(topology["transform"][key]) for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    rings, lakes = [], []
    for polygon in topology["objects"]["land"]["geometries"][0]["arcs"]:
        for index, parts in enumerate(polygon):
            ring = np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in parts])
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            circles_pole = abs(ring[-1, 0] - ring[0, 0]) > 180
            if circles_pole:
                ring = np.concatenate([ring, [[ring[-1, 0], -90], [ring[0, 0], -90]]])
            points = np.round(ring * STEPS_A_DEGREE).astype(int)
            rings.append(points[np.r_[True, np.diff(points, axis=0).any(axis=1)]])
            lakes.append(index > 0 and not circles_pole)
    np.savez_compressed(
        target,
        steps=np.diff(np.concatenate(rings), axis=0, prepend=0).T.astype(np.int32),
        ends=np.cumsum([len(ring) for ring in rings]),
        lakes=lakes,
        steps_a_degree=STEPS_A_DEGREE,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
