"""The published models by name, fitted ones by path, and those that a user brings."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from husid.columns import TECTONIC_REGIONS
from husid.errors import InputError, UsageError, suggest
from husid.fitting.result import Fit
from husid.models import hazardlib, own_columns
from husid.models.base import Model
from husid.models.forms import fitted_model
from husid.models.papers.abrahamson_silva_1996 import AbrahamsonSilva1996
from husid.models.papers.afshari_stewart_2016 import AfshariStewart2016
from husid.models.papers.bahrampouri_2021 import Bahrampouri2021
from husid.models.papers.bommer_2009 import Bommer2009
from husid.models.papers.boore_2014 import Boore2014
from husid.models.papers.campbell_bozorgnia_2010 import CampbellBozorgnia2010
from husid.models.papers.campbell_bozorgnia_2014 import CampbellBozorgnia2014, CampbellBozorgnia2019
from husid.models.papers.du_wang_2017 import DuWang2017
from husid.models.papers.huang_galasso_2019 import HuangGalasso2019
from husid.models.papers.kempton_stewart_2006 import KemptonStewart2006
from husid.models.papers.kotha_2020 import Kotha2020
from husid.models.papers.lanzano_2019 import Lanzano2019
from husid.models.papers.lee_green_2012 import LeeGreen2012
from husid.models.papers.pinilla_ramos_2023.model import PinillaRamos2023
from husid.models.papers.sandikkaya_akkar_2017 import SandikkayaAkkar2017
from husid.models.regions import GLOBAL, ByRegion, region_named
from husid.models.regions import REGIONS as REGIONS

# A variant is its paper's name and a suffix; a regional one's suffix is the (tectonic) region.
PUBLISHED: dict[str, Callable[[], Model]] = {
    "du-wang-2017": DuWang2017,
    "du-wang-2017-arbitrary": partial(DuWang2017, arbitrary=True),
    "huang-galasso-2019": HuangGalasso2019,
    "huang-galasso-2019-nonspatial": partial(HuangGalasso2019, spatial=False),
    "lee-green-2012": LeeGreen2012,
    "lee-green-2012-stable": partial(LeeGreen2012, region="stable"),
    "pinilla-ramos-2023": PinillaRamos2023,
    "afshari-stewart-2016": AfshariStewart2016,
    "afshari-stewart-2016-japan": partial(AfshariStewart2016, "japan"),
    "bommer-2009": Bommer2009,
    "bommer-2009-arbitrary": partial(Bommer2009, arbitrary=True),
    "kempton-stewart-2006": KemptonStewart2006,
    "abrahamson-silva-1996": AbrahamsonSilva1996,
    "abrahamson-silva-1996-curve": partial(AbrahamsonSilva1996, "curve"),
    "abrahamson-silva-1996-vertical": partial(AbrahamsonSilva1996, "vertical"),
    "bahrampouri-2021": Bahrampouri2021,
    "bahrampouri-2021-interface": partial(Bahrampouri2021, "interface"),
    "bahrampouri-2021-slab": partial(Bahrampouri2021, "slab"),
    "campbell-bozorgnia-2014": CampbellBozorgnia2014,
    "campbell-bozorgnia-2014-japan": partial(CampbellBozorgnia2014, "japan"),
    "campbell-bozorgnia-2014-italy": partial(CampbellBozorgnia2014, "italy"),
    "campbell-bozorgnia-2014-china": partial(CampbellBozorgnia2014, "china"),
    "campbell-bozorgnia-2019": CampbellBozorgnia2019,
    "campbell-bozorgnia-2019-japan": partial(CampbellBozorgnia2019, "japan"),
    "campbell-bozorgnia-2019-italy": partial(CampbellBozorgnia2019, "italy"),
    "campbell-bozorgnia-2019-china": partial(CampbellBozorgnia2019, "china"),
    "campbell-bozorgnia-2010": CampbellBozorgnia2010,
    "sandikkaya-akkar-2017": SandikkayaAkkar2017,
    "lanzano-2019": Lanzano2019,
    "kotha-2020": Kotha2020,
    "boore-2014": Boore2014,
    "boore-2014-japan": partial(Boore2014, "japan"),
    "boore-2014-italy": partial(Boore2014, "italy"),
    "boore-2014-china": partial(Boore2014, "china"),
    "boore-2014-turkey": partial(Boore2014, "turkey"),
}

ModelLike = str | PathLike[str] | Fit | Model


@cache
def published_model(name: str) -> Model:
    """The published model of this name."""
    if name not in PUBLISHED:
        raise UsageError(f"Unknown model {name!r}. {suggest(name, PUBLISHED)}")
    model = PUBLISHED[name]()
    model.name = name
    if (suffix := name.rpartition("-")[2]) in TECTONIC_REGIONS:
        model.tectonic_region = suffix
    return model


def published_models() -> list[Model]:
    """Every published model and variant."""
    return [published_model(name) for name in PUBLISHED]


def is_brought(name: str) -> bool:
    """Whether a name is of a model that the user brings: a class of hazardlib, or columns."""
    return name.lower().startswith((hazardlib.PREFIX, own_columns.PREFIX))


def get_model(
    model: ModelLike, *, columns: Iterable[object] = (), openquake_python: str | None = None
) -> Model:
    """A model from its name, from a fit, or from the path of a fit's JSON file.

    `columns` are those of the table that a `columns:NAME` model is to read.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, Fit):
        return fitted_model(model)
    if isinstance(model, str) and model.lower() in PUBLISHED:
        return published_model(model.lower())
    if isinstance(model, str) and model.lower().startswith(hazardlib.PREFIX):
        return hazardlib.hazardlib_model(model, openquake_python)
    if isinstance(model, str) and is_brought(model):
        return own_columns.ColumnModel(model.partition(":")[2].strip(), columns)
    path = Path(model)
    if path.is_file():
        return fitted_model(_read_fit(path))
    if path.suffix == ".json" or len(path.parts) > 1:
        raise UsageError(
            f"{path}: no such file. Give a fit's JSON, from a release's models folder."
        )
    return published_model(str(model))


def regional_variants(model: Model) -> dict[str, str]:
    """The names of a model's regional variants, by region."""
    if isinstance(model, hazardlib.HazardlibModel):
        suffixes = {} if model.arguments else hazardlib.VARIANTS.get(model.gsim, {})
        return {region: hazardlib.PREFIX + model.gsim + end for region, end in suffixes.items()}
    return _variants(model, REGIONS)


def tectonic_variants(model: Model) -> dict[str, str]:
    """The names of a model's variants for other tectonic regions."""
    return _variants(model, TECTONIC_REGIONS)


def by_region(model: Model) -> Model:
    """The model, taking its regional variants row by row if it has any."""
    variants = {region: in_region(model, region) for region in regional_variants(model)}
    return ByRegion(model, variants) if variants else model


def in_region(model: Model, region: str) -> Model:
    """The model's variant for a region. A model without variants is the same everywhere."""
    variants, named = regional_variants(model), region_named(region)
    if named is None:
        raise UsageError(f"Unknown region {region!r}. {suggest(region, REGIONS)}")
    if named in variants:
        return get_model(variants[named], openquake_python=getattr(model, "python", None))
    if variants and named != GLOBAL:
        raise UsageError(
            f"{model.name} has no terms for the region {named!r}. "
            f"Use global or {' or '.join(variants)}."
        )
    return model


def _variants(model: Model, suffixes: Iterable[str]) -> dict[str, str]:
    names = {suffix: f"{model.name}-{suffix}" for suffix in suffixes}
    return {suffix: name for suffix, name in names.items() if name in PUBLISHED}


def _read_fit(path: Path) -> Fit:
    try:
        fit = Fit.model_validate_json(path.read_bytes())
    except ValidationError as error:
        first = error.errors()[0]
        cause = " ".join([*map(str, first["loc"]), first["msg"]])
        raise InputError(
            f"{path} is not a fitted model ({cause}). "
            "Give a file from a release's models folder, or the output of `husid fit --json`."
        ) from None
    if not fit.converged:
        raise InputError(
            f"{path}: this fit did not converge, so it predicts nothing. Fit it again."
        )
    return fit
