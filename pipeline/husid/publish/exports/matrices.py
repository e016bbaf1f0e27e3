"""Correlation matrices as CSV, and under the keys that OpenQuake's hazardlib takes."""

import json

import numpy as np
import pandas as pd

from husid.errors import HusidError
from husid.names import parse_measure
from husid.publish.csv_out import write_csv
from husid.publish.exports.request import Request

# hazardlib has no key for dW_es, and calls dWS_es "within-event".
_OPENQUAKE_KEYS = ("total", "dB_e", "dS2S_s", "dWS_es")
_KINDS = {"repaired": "{}.csv", "raw": "{}_raw.csv", "n": "{}_pairs.csv"}


def write(request: Request) -> None:
    """Each term's repaired and raw matrices and pair counts, the repairs, and openquake.json."""
    matrices = request.release.matrices.load()
    terms = [str(term) for term in matrices["term"].values]
    if not terms:
        raise HusidError(
            f"Release {request.release.version} has no correlations: too few records have "
            "residuals of two measures. Its report says why."
        )
    ims = [str(im) for im in matrices["im_1"].values]
    for index, term in enumerate(terms):
        for variable, name in _KINDS.items():
            table = pd.DataFrame(matrices[variable].values[index], index=ims, columns=ims)
            write_csv(table.reset_index(names="im"), request.folder / name.format(term))
    repairs = matrices.drop_dims(["im_1", "im_2"]).to_dataframe().reset_index()
    write_csv(repairs, request.folder / "repairs.csv")
    if gaps := [row.term for row in repairs.itertuples() if row.n_missing]:
        request.notes.append(
            f"In {', '.join(gaps)}, some pairs have no estimate: they are empty in the raw "
            "matrices, and only fillers in the repaired ones."
        )

    spectral = [index for index, im in enumerate(ims) if im.startswith("SA(")]
    if "total" not in terms or len(spectral) < 2:
        request.notes.append(
            "openquake.json is not written: hazardlib's matrices are of SA, and need the total "
            "correlations of two periods or more."
        )
        return
    # A block of a positive definite matrix is positive definite too.
    block = np.ix_(spectral, spectral)
    content = {
        "description": request.origin,
        "rho_periods": [parse_measure(ims[index]).argument for index in spectral],
        "rho_arrays": {
            term: matrices["repaired"].values[terms.index(term)][block].tolist()
            for term in _OPENQUAKE_KEYS
            if term in terms
        },
    }
    (request.folder / "openquake.json").write_text(json.dumps(content, allow_nan=False) + "\n")
