"""What changed between two releases."""

from collections import Counter
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from husid.array_types import Mask
from husid.store.release import Release

_LARGEST_SHIFTS = 25


def compare(old: Release, new: Release) -> dict[str, Any]:
    """Changes in settings, records, coefficients and correlations, in JSON form."""
    return {
        "from": old.version,
        "to": new.version,
        "settings": _settings(old.manifest["settings"], new.manifest["settings"]),
        "records": _records(old, new),
        "models": {
            "added": sorted(new.models.keys() - old.models.keys()),
            "removed": sorted(old.models.keys() - new.models.keys()),
        },
        "coefficients": _coefficients(old, new),
        "correlations": _correlations(old, new),
    }


def _settings(old: Any, new: Any, name: str = "") -> list[dict[str, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            change
            for key in sorted(old.keys() | new.keys())
            if name or key not in ("run", "out", "sources", "fetch")
            for change in _settings(old.get(key), new.get(key), f"{name}.{key}".lstrip("."))
        ]
    return [] if old == new else [{"name": name, "old": old, "new": new}]


def _records(old: Release, new: Release) -> dict[str, Any]:
    """A record has changed if its waveforms have, or a value in a column of both flatfiles."""
    files = old.parquet("flatfile"), new.parquet("flatfile")
    ids_before, ids_after = (pd.Index(_read(f, "record_id")[0].to_pandas()) for f in files)
    names_before, names_after = (pd.Index(file.schema_arrow.names) for file in files)
    common = ids_before.intersection(ids_after)
    rows = [pa.array(ids.get_indexer(common)) for ids in (ids_before, ids_after)]
    changed = np.zeros(len(common), dtype=bool)
    by_column: Counter[str] = Counter()
    shared = names_before.intersection(names_after).drop("record_id").tolist()
    pairs = ((name, [_read(file, name) for file in files]) for name in shared)
    digests = "(waveforms)", [_digests(old, ids_before), _digests(new, ids_after)]
    for column, both in chain(pairs, [digests]):
        before, after = (values.take(at) for values, at in zip(both, rows, strict=True))
        if not before.equals(after) and (differs := _differing(before, after)).any():
            by_column[column] = int(differs.sum())
            changed |= differs
    return {
        "added": sorted(ids_after.difference(common)),
        "removed": sorted(ids_before.difference(common)),
        "changed": sorted(common[changed]),
        "changed_columns": dict(by_column.most_common()),
        "added_columns": list(names_after.difference(names_before)),
        "removed_columns": list(names_before.difference(names_after)),
    }


def _read(file: pq.ParquetFile, name: str) -> pa.Table:
    return file.read([name], use_threads=False)


def _differing(*columns: pa.Table) -> Mask:
    a, b = (column.to_pandas(use_threads=False).iloc[:, 0].array for column in columns)
    if a.dtype != b.dtype:
        a, b = a.astype("str"), b.astype("str")
    equal = a == b
    if not isinstance(equal, np.ndarray):
        equal = equal.to_numpy(dtype=bool, na_value=False)
    return np.asarray(~(equal | (a.isna() & b.isna())))


def _digests(release: Release, ids: pd.Index) -> pa.Table:
    traces = release.table("waveforms", ["record_id", "component", "digest"])
    digests = pd.Series("", ids, dtype="str")
    for component, rows in traces.set_index("record_id").groupby("component"):
        digests += (component + rows["digest"]).reindex(ids, fill_value="")
    return pa.table({"digests": digests.array})


def _coefficients(old: Release, new: Release) -> list[dict[str, Any]]:
    """Each parameter's shift, also in standard errors of the older fit."""
    shifts = []
    for model in sorted(old.models.keys() & new.models.keys()):
        before, after = (
            {**fit.coefficients, **fit.variance} for fit in (old.models[model], new.models[model])
        )
        for name in (name for name in after if name in before):
            a, b = before[name], after[name]
            se = a.se or b.se
            in_se = (b.value - a.value) / se if se else None
            shifts.append(
                {"model": model, "name": name, "old": a.value, "new": b.value, "shift_se": in_se}
            )
    return shifts


def _correlations(old: Release, new: Release) -> dict[str, Any]:
    """Shifts of the total correlation: a summary, and the largest."""
    pair = ["im_1", "im_2"]
    before, after = (
        release.table("correlations", [*pair, "rho"], [("term", "==", "total")])
        for release in (old, new)
    )
    both = before.rename(columns={"rho": "old"}).merge(after.rename(columns={"rho": "new"}))
    both = both[both["im_1"] < both["im_2"]].dropna()
    both["shift"] = both["new"] - both["old"]
    size = both["shift"].abs()
    largest = both.loc[size[size > 0].nlargest(_LARGEST_SHIFTS).index]
    return {
        "pairs": len(both),
        "mean_abs_shift": float(size.mean()) if len(both) else None,
        "max_abs_shift": float(size.max()) if len(both) else None,
        "largest": largest.to_dict("records"),
    }
