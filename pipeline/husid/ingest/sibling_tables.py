"""Tables that hold one component each of the same records, as gmprocess writes them."""

from collections.abc import Sequence

import pandas as pd

from husid.formats.ids import record_id
from husid.formats.tables.file_names import with_columns

PREFERRED_SENSORS = ("HN", "HG", "HL")
_CODES = ["event_id", "network_code", "station_code", "location_code"]
_INSTRUMENT = ["event_id", "station_id", "sensor_code"]


def reconcile(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables with one id, and one pair of filter corners, for each instrument's record.

    A row that does not show its location takes the only one that its instrument has elsewhere.
    Of several instruments at one location the accelerometer keeps the id, as among waveforms.
    """
    names = list(dict.fromkeys([*_CODES, *_INSTRUMENT, "record_id"]))
    rows = pd.concat([t.reindex(columns=names) for t in tables], keys=range(len(tables)))
    rows = rows.astype("str")
    locations = rows.groupby(_INSTRUMENT)["location_code"]
    sole = locations.transform("first").where(locations.transform("nunique") == 1)
    located = rows.assign(location_code=sole)[rows["location_code"].isna() & sole.notna()]
    ids = rows["record_id"].copy()
    ids[located.index] = [record_id(*codes) for codes in located[_CODES].fillna("").to_numpy()]

    sensors = rows["sensor_code"]
    order = {sensor: str(rank) for rank, sensor in enumerate(PREFERRED_SENSORS)}
    ranks = pd.Series(pd.factorize(sensors.replace(order), sort=True)[0], rows.index)
    lesser = sensors.notna() & (ranks > ranks.groupby(ids).transform("min"))
    ids = ids.mask(lesser, ids + "." + sensors)
    return _with_common_corners([t.assign(record_id=ids[i].array) for i, t in enumerate(tables)])


def _with_common_corners(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """A table of one channel has that channel's corners; a record's are its horizontals'."""
    horizontal = [table for table in tables if not any(name.endswith("_v") for name in table)]
    for name, narrowest in (("highpass", "max"), ("lowpass", "min")):
        if given := [table.set_index("record_id")[name] for table in horizontal if name in table]:
            corners = pd.concat(given).groupby(level=0).agg(narrowest)
            tables = [with_columns(t, {name: t["record_id"].map(corners)}) for t in tables]
    return tables
