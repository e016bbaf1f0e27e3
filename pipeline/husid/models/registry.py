"""The published models by name, and fitted ones by path."""

from collections.abc import Callable
from functools import cache, partial
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from husid.errors import InputError, UsageError, suggest
from husid.fitting.result import Fit
from husid.models.base import Model
from husid.models.forms import fitted_model
from husid.models.papers.abrahamson_silva_1996 import AbrahamsonSilva1996
from husid.models.papers.afshari_stewart_2016 import AfshariStewart2016
from husid.models.papers.bahrampouri_2021 import Bahrampouri2021
from husid.models.papers.bommer_2009 import Bommer2009
from husid.models.papers.campbell_bozorgnia_2010 import CampbellBozorgnia2010
from husid.models.papers.campbell_bozorgnia_2014 import CampbellBozorgnia2014, CampbellBozorgnia2019
from husid.models.papers.du_wang_2017 import DuWang2017
from husid.models.papers.huang_galasso_2019 import HuangGalasso2019
from husid.models.papers.kempton_stewart_2006 import KemptonStewart2006
from husid.models.papers.lee_green_2012 import LeeGreen2012
from husid.models.papers.pinilla_ramos_2023.model import PinillaRamos2023
from husid.models.papers.sandikkaya_akkar_2017 import SandikkayaAkkar2017

# A variant is its paper's name and a suffix; a regional one's suffix is the region.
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
}
REGIONS = ("global", "california", "active", "japan", "italy", "china", "stable")
_OWN_REGION = REGIONS[:3]

ModelLike = str | PathLike[str] | Fit | Model


@cache
def published_model(name: str) -> Model:
    """The published model of this name."""
    if name not in PUBLISHED:
        raise UsageError(f"Unknown model {name!r}. {suggest(name, PUBLISHED)}")
    model = PUBLISHED[name]()
    model.name = name
    return model


def published_models() -> list[Model]:
    """Every published model and variant."""
    return [published_model(name) for name in PUBLISHED]


def get_model(model: ModelLike) -> Model:
    """A model from its published name, from a fit, or from the path of a fit's JSON file."""
    if isinstance(model, Model):
        return model
    if isinstance(model, Fit):
        return fitted_model(model)
    if isinstance(model, str) and model.lower() in PUBLISHED:
        return published_model(model.lower())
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
    names = {region: f"{model.name}-{region}" for region in REGIONS}
    return {region: name for region, name in names.items() if name in PUBLISHED}


def in_region(model: Model, region: str) -> Model:
    """The model's variant for a region. A model without variants is the same everywhere."""
    variants, region = regional_variants(model), region.strip().lower()
    if region not in REGIONS:
        raise UsageError(f"Unknown region {region!r}. {suggest(region, REGIONS)}")
    if region in variants:
        return published_model(variants[region])
    if variants and region not in _OWN_REGION:
        raise UsageError(
            f"{model.name} has no terms for the region {region!r}. "
            f"Use global or {' or '.join(variants)}."
        )
    return model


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
