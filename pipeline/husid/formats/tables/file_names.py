"""What only a table's file name says: its component, its damping, its tectonic setting.

A reading is cached by content, so names are applied after it.
"""

import re
from typing import Any

import pandas as pd

from husid.formats.tables.mapping import TableLayout
from husid.names import UNSTATED, column_name, split_column
from husid.settings.flatfiles import FlatfileSettings

NO_COMPONENT = "it does not say which component its measures are; set flatfiles.component"
NO_DAMPING = "it states no damping, so its spectra are taken as 5 %"

_ROTD = r"rotd[_(]?(?:percentile=)?{}(?:\.0+)?(?!\.\d)"
_COMPONENTS = {
    "h1": "h1",
    "h2": "h2",
    "v": "v|z|vertical",
    "geomean": "geometric_?mean|geomean",
    "larger": "greater_?of_?two_?horizontals",
    "rotd00": _ROTD.format("00?"),
    "rotd50": _ROTD.format("50"),
    "rotd100": _ROTD.format("100"),
    UNSTATED: r"(?:arithmetic|quadratic)_?mean|gmrot[di]\d*|radial|transverse|hn[rt]",
}
_SETTINGS = {
    "interface": "subduction.interface",
    "slab": "subduction.(?:in.?|intra.?)?slab",
    "": "crust(?:al)?|no[nt]?|without|except|excl[a-z]*|and|plus|vs",
}


def apply_name(
    table: pd.DataFrame, layout: TableLayout, path: str, settings: FlatfileSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The table with what its name adds, and warnings on what had to be assumed."""
    name = re.split(r"[/\\]|::", path)[-1].lower()
    warnings: list[str] = []
    if layout.component_in_name:
        table = _with_component(table, layout, name, settings, warnings)
    if layout.damping_in_name and "provider_sa" in table and "damping" not in table:
        stated = re.search(layout.damping_in_name, name)
        table = with_columns(table, {"damping": float(f"0.{stated[1]}") if stated else 0.05})
        warnings += [] if stated else [NO_DAMPING]
    setting = _sole_token(_SETTINGS, name)
    if setting and settings.estimate and "tectonic_region" not in table and "event_id" in table:
        table = with_columns(table, {"tectonic_region": setting, "tectonic_region_estimated": True})
        warnings.append(
            f"its name is taken to say that its earthquakes are of the subduction {setting}; "
            "if not, add a column tectonic_region"
        )
    return table, warnings


def with_columns(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """`assign`, without its warning about a table that holds each column apart."""
    rest = table.drop(columns=list(columns), errors="ignore")
    return pd.concat([rest, pd.DataFrame(columns, table.index)], axis=1)


def labelled(names: list[str], component: str) -> list[str]:
    """Column names with a component for each bare measure, unless that column is there too."""
    taken = set(names)
    return [
        column_name(name, component)
        if split_column(name) == (name, UNSTATED) and column_name(name, component) not in taken
        else name
        for name in names
    ]


def component_of(name: str) -> str | None:
    """The one component that a file's name has as a whole token.

    >>> [component_of(n) for n in ("sa_rotd50.0_2020.csv", "z_metrics_h1.csv", "ch1.csv")]
    ['rotd50', 'h1', None]
    """
    # gmprocess puts the user's own names before this word.
    return _sole_token(_COMPONENTS, name.rpartition("_metrics_")[2])


def _sole_token(patterns: dict[str, str], name: str) -> str | None:
    found = [
        key for key, p in patterns.items() if re.search(rf"(?<![^\W_])(?:{p})(?![^\W_])", name)
    ]
    return found[0] if len(found) == 1 else None


def _with_component(
    table: pd.DataFrame,
    layout: TableLayout,
    name: str,
    settings: FlatfileSettings,
    warnings: list[str],
) -> pd.DataFrame:
    if not any(split_column(column) == (column, UNSTATED) for column in table):
        return table
    component = component_of(name) or settings.component
    # A table of a single component has few columns besides its spectra.
    if not component and layout.usual_component and "mag" in table:
        component = layout.usual_component
        warnings.append(
            f"it does not say which component its measures are, so they are taken as {component}, "
            "as in its provider's flatfile; if not, set flatfiles.component"
        )
    if component == UNSTATED:
        warnings.append("its name gives a component that Husid lacks, so its measures have none")
    elif not component:
        warnings.append(f"{NO_COMPONENT}, or keep the name that its provider gave the file")
    return table.set_axis(labelled(list(table), component or UNSTATED), axis=1)
