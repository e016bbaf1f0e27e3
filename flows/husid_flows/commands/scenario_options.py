"""The options that describe a scenario, which `predict` and `target` share."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer


def option(description: str) -> Any:
    """An option whose default is not shown."""
    return typer.Option(help=description, show_default=False)


Mag = Annotated[float | None, option("Moment magnitude.")]
Mechanism = Annotated[str | None, option("SS, NM, RV or U.")]
Rake = Annotated[float | None, option("Rake in degrees, in place of the mechanism.")]
Dip = Annotated[float | None, option("Dip in degrees.")]
Ztor = Annotated[float | None, option("Depth to the top of the rupture, km.")]
Width = Annotated[float | None, option("Down-dip width of the rupture, km.")]
HypoDepth = Annotated[float | None, option("Depth of the hypocentre, km.")]
Rrup = Annotated[float | None, option("Distance to the rupture, km.")]
Rjb = Annotated[float | None, option("Joyner-Boore distance, km.")]
Rx = Annotated[float | None, option("Distance across strike, km; footwall if unknown.")]
Repi = Annotated[float | None, option("Epicentral distance, km.")]
Rhypo = Annotated[float | None, option("Hypocentral distance, km.")]
Vs30 = Annotated[float | None, option("Vs30, m/s.")]
SiteClass = Annotated[str | None, option("rock or soil.")]
Geomatrix = Annotated[str | None, option("Third letter of the Geomatrix class.")]
Z1pt0 = Annotated[float | None, option("Depth to 1.0 km/s, in metres.")]
Z2pt5 = Annotated[float | None, option("Depth to 2.5 km/s, in km.")]
Region = Annotated[str | None, option("global, japan, italy, china, turkey, taiwan or stable.")]
OpenquakePython = Annotated[
    str | None, option("The Python that has OpenQuake, if a model needs it.")
]


def predictors_among(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's options that describe the scenario."""
    from husid.columns import METADATA

    return {name: value for name, value in options.items() if name in METADATA}
