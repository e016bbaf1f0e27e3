"""The metadata columns, and the types that describe any table's columns."""

from dataclasses import dataclass
from typing import Literal

MECHANISMS = ("SS", "NM", "RV", "U")
TECTONIC_REGIONS = ("crustal", "interface", "slab", "stable", "volcanic")
FLAGS = {
    "clipped": "The sensor or digitiser ran out of range",
    "noisy": "Noise holds much of the energy",
    "late_trigger": "Recording began after the waves arrived",
    "cut_short": "Recording ended during the shaking",
    "second_event": "Another earthquake is in the record",
    "dead_channel": "A component is far too weak, or stops",
    "gain_conflict": "The stated gains disagree",
    "low_rate": "Too few samples a second",
    "spike": "A spike or a step",
    "drift": "Displacement runs away",
}
"""What the checks of waveforms can find."""
CORNER_BASES = ("noise", "displacement", "magnitude", "default", "settings")
STATUSES = ("used", "duplicate", "companion", "rejected")
"""What can become of an input file."""


@dataclass(frozen=True)
class Column:
    """One column. `low` and `high` bound, inclusively, what is physically possible.

    A `later` column came after its table was first released, so an older release lacks it.
    """

    name: str
    kind: Literal["text", "number", "integer", "flag"]
    description: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    nullable: bool = True
    later: bool = False

    @property
    def dtype(self) -> str:
        """The column's type in pandas."""
        integer = "Int64" if self.nullable else "int64"
        return {"text": "str", "number": "float64", "integer": integer, "flag": "boolean"}[
            self.kind
        ]


@dataclass(frozen=True)
class TableSpec:
    """A published table. An `open` one may hold further columns; `key` is unique."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    open: bool = False

    @property
    def dtypes(self) -> dict[str, str]:
        """Each column's type in pandas, in the table's order."""
        return {column.name: column.dtype for column in self.columns}


RECORD_ID = Column("record_id", "text", "The record; RSN68 in NGA-West2", nullable=False)

EVENT_COLUMNS = (
    Column("event_id", "text", "The earthquake"),
    Column("event_name", "text", "The provider's name for the earthquake"),
    Column("event_time", "text", "Origin time in ISO 8601, as far as it is known"),
    Column("country", "text", "Country of the epicentre, as the provider codes it"),
    Column("region", "text", "Region of the earthquake, as the provider names it", later=True),
    Column("tectonic_region", "text", "Tectonic setting", choices=TECTONIC_REGIONS, later=True),
    Column("mag", "number", "Moment magnitude", low=-3, high=10),
    Column("mechanism", "text", "Strike-slip, normal, reverse or unknown", choices=MECHANISMS),
    Column("rake", "number", "Rake", "degrees", -180, 180),
    Column("dip", "number", "Dip", "degrees", 0, 90),
    Column("ztor", "number", "Depth to the top of the rupture", "km", 0, 800),
    Column("width", "number", "Down-dip width of the rupture", "km", 0, 1000),
    Column("hypo_lat", "number", "Latitude of the hypocentre", "degrees", -90, 90),
    Column("hypo_lon", "number", "Longitude of the hypocentre", "degrees", -180, 360),
    Column("hypo_depth", "number", "Depth of the hypocentre", "km", -10, 800),
    Column("aftershock", "flag", "Class 2: an aftershock of a larger event"),
    Column("crjb", "number", "Centroid distance to the mainshock's rupture", "km", 0),
)
PATH_COLUMNS = (
    Column("repi", "number", "Epicentral distance", "km", 0, 20040),
    Column("rhypo", "number", "Hypocentral distance", "km", 0, 20040),
    Column("rjb", "number", "Distance to the rupture's surface projection", "km", 0, 20040),
    Column("rrup", "number", "Distance to the rupture", "km", 0, 20040),
    Column("rx", "number", "Distance across strike, positive on the hanging wall", "km"),
)
STATION_COLUMNS = (
    Column("station_id", "text", "The station"),
    Column("station_name", "text", "The provider's name for the station"),
    Column("sta_lat", "number", "Latitude of the station", "degrees", -90, 90),
    Column("sta_lon", "number", "Longitude of the station", "degrees", -180, 360),
    Column("sensor_depth", "number", "Depth of the sensor below the surface", "m"),
    Column("vs30", "number", "Mean shear-wave velocity of the top 30 m", "m/s", 10, 6000),
    Column("site_class", "text", "Site class as given: rock or soil, or a code's letter"),
    Column("geomatrix", "text", "Third letter of the Geomatrix site class, A to E"),
    Column("z1pt0", "number", "Depth to a shear-wave velocity of 1.0 km/s", "m", 0),
    Column("z2pt5", "number", "Depth to a shear-wave velocity of 2.5 km/s", "km", 0, 100),
    Column("free_field", "flag", "The sensor records free-field motion"),
)
QUALITY_COLUMNS = (
    Column("lowest_usable_freq", "number", "Lowest usable frequency of the horizontals", "Hz", 0),
    Column(
        "highest_usable_freq", "number", "Highest usable frequency of the same", "Hz", 0, later=True
    ),
    Column("highpass", "number", "High-pass corner, the larger of the horizontals'", "Hz", 0),
    Column("lowpass", "number", "Low-pass corner, the smaller of the same", "Hz", 0, later=True),
    Column(
        "corners_from",
        "text",
        "What decided the high-pass corner, where Husid filtered the record",
        choices=CORNER_BASES,
        later=True,
    ),
    Column("noise_start", "number", "Start of the noise window in the raw record", "s", later=True),
    Column("signal_start", "number", "Its end, and the start of what is measured", "s", later=True),
    Column("signal_end", "number", "End of what is measured, in the raw record", "s", later=True),
    Column(
        "signal_to_noise",
        "number",
        "Root mean square of what is measured over that of the noise; the horizontals' lower",
        low=0,
        later=True,
    ),
    Column("flags", "text", "What the checks of the waveforms found, joined by ;", later=True),
    Column("flag_details", "text", "Each flag's components and evidence", later=True),
    Column("poor_quality", "flag", "The provider or a check finds the record unfit"),
    Column("simulated", "flag", "The record is simulated"),
    Column("licence", "text", "The terms on which the provider gives the record", later=True),
    Column("citation", "text", "What the provider asks a user of the record to cite", later=True),
)

METADATA = {
    column.name: column
    for column in (RECORD_ID, *EVENT_COLUMNS, *PATH_COLUMNS, *STATION_COLUMNS, *QUALITY_COLUMNS)
}


def estimated_flag(name: str) -> str:
    """The flag column that is true where `name` was estimated or substituted."""
    return f"{name}_estimated"
