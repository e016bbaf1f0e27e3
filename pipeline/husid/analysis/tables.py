"""The tables of the analysis: their columns, units and keys."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from husid.columns import METADATA, RECORD_ID, Column, TableSpec

TERMS = ("total", "dB_e", "dW_es", "dS2S_s", "dWS_es")
SCALES = ("ln", "ln1p", "power0.3")
PREDICTORS = ("mag", "mechanism", "ztor", "rrup", "rjb", "vs30")
"""The predictors that are repeated beside each residual; the flatfile has the rest."""


def _text(name: str, description: str, choices: tuple[str, ...] = ()) -> Column:
    return Column(name, "text", description, choices=choices, nullable=False)


def _number(name: str, description: str, unit: str = "") -> Column:
    return Column(name, "number", description, unit)


def _spread(name: str, description: str, unit: str = "") -> Column:
    return Column(name, "number", description, unit, low=0)


def _rho(name: str, description: str) -> Column:
    return Column(name, "number", description, low=-1, high=1)


def _count(name: str, description: str) -> Column:
    return Column(name, "integer", description, low=0, nullable=False)


def _flag(name: str, description: str) -> Column:
    return Column(name, "flag", description, nullable=False)


def _later(*columns: Column) -> tuple[Column, ...]:
    return tuple(replace(column, later=True) for column in columns)


def _metadata(*names: str) -> tuple[Column, ...]:
    return tuple(METADATA[name] for name in names)


_IM = _text("im", "The measure")
_SET = (
    _text("model", "The published model, or the name of the fit"),
    _IM,
    _text("component", "The component of the observations"),
)
_SET_KEY = ("model", "im", "component")
_PAIR = (_text("im_1", "The first measure"), _text("im_2", "The second measure"))
_EVENT = replace(METADATA["event_id"], nullable=False)
_SCALE = _text("scale", "What residuals are differences of: ln y, ln(1 + y) or y^0.3", SCALES)
_IN_SAMPLE = _flag("in_sample", "The model was fitted to these records")
_COUNTS = (_count("n_records", "Records used"), _count("n_events", "Events among them"))
_TECTONIC = replace(
    METADATA["tectonic_region"], description="That of the records; null if pooled or unknown"
)
_TERM = _text("term", "The residual term", TERMS)

_SPECS = (
    TableSpec(
        "residuals",
        "A row a record, model and measure: total = bias + dB_e + dW_es, dW_es = dS2S_s + dWS_es",
        (
            RECORD_ID,
            _EVENT,
            METADATA["station_id"],
            *_SET,
            _SCALE,
            _spread("observed", "The record's value, in the measure's unit"),
            _spread("median", "The model's median; of the non-zero values if it allows zeros"),
            *_metadata(*PREDICTORS),
            _number("total", "Observed minus predicted, on the scale"),
            _number("bias", "The model's mean offset"),
            _number("dB_e", "Between-event term"),
            _number("dW_es", "Within-event term"),
            _number("dS2S_s", "Site-to-site term; null where the split is by event alone"),
            _number("dWS_es", "Event- and site-corrected term; null with dS2S_s"),
            _spread("sigma", "The model's total deviation: total / sigma is normalised"),
        ),
        ("record_id", *_SET_KEY),
    ),
    TableSpec(
        "residual_summary",
        "A row a model and measure: the split of its residuals, on its scale",
        (
            *_SET,
            _SCALE,
            _text("model_component", "The component that the model predicts"),
            _flag("component_mismatch", "The model predicts another component than the data's"),
            _IN_SAMPLE,
            _flag("reference", "The correlations of this measure use these residuals"),
            *_COUNTS,
            _count("n_stations", "Stations among them"),
            _count("n_zero", "Zero values, which have no residual"),
            _count("n_out_of_range", "Records used that lie outside the model's stated range"),
            _number("bias", "Mean offset"),
            _spread("tau", "Between-event deviation; null where the data cannot separate it"),
            _spread("phi", "Within-event deviation"),
            _spread("phi_s2s", "Site-to-site deviation"),
            _spread("phi_ss", "Single-station within-event deviation"),
            _spread("sigma", "Total deviation"),
            _spread("model_tau", "Root mean square of the model's own tau, if it has one"),
            _spread("model_phi", "Root mean square of the model's own phi, if it has one"),
            _spread("model_sigma", "Root mean square of the model's own total deviation"),
            _flag("converged", "The split reached its maximum likelihood"),
            _flag("loose", "The records hardly separate tau, phi_s2s or phi_ss from the others"),
            _number("skewness", "Skewness of dW_es"),
            _number("excess_kurtosis", "Excess kurtosis of dW_es"),
            _spread("normality_p", "Jarque-Bera p-value of dW_es; all three need 20 values"),
            _spread("event_normality_p", "The same test of dB_e, once an event"),
            *_later(
                Column("n_outlying", "integer", "A reference's records that outliers lists", low=0),
                _spread("tau_without_outliers", "tau without them; of SA, at a few periods only"),
                _spread("phi_without_outliers", "phi likewise"),
                _TECTONIC,
            ),
        ),
        _SET_KEY,
    ),
    TableSpec(
        "regional_summary",
        "A reference's residuals by country and region, from 5 records; SA at a few periods",
        (
            *_SET,
            _text("by", "The flatfile's column that names the place", ("country", "region")),
            _text("name", "The place"),
            _SCALE,
            *_COUNTS,
            _number("bias", "Mean offset there"),
            _spread("bias_se", "Its standard error; like tau and sigma, it needs 3 events"),
            _spread("tau", "Between-event deviation"),
            _spread("phi", "Within-event deviation"),
            _spread("sigma", "Total deviation"),
        ),
        (*_SET_KEY, "by", "name"),
    ),
    TableSpec(
        "outliers",
        "Records, events and stations whose residuals against the reference lie far out",
        (
            _text("level", "What is outlying", ("record", "event", "station")),
            replace(RECORD_ID, nullable=True, description="The record; null at the other levels"),
            replace(METADATA["event_id"], description="The event; null for a station"),
            replace(METADATA["station_id"], description="The station; null for an event"),
            _IM,
            _text("model", "The measure's reference model"),
            _number("z", "How far out, in robust standard deviations; positive above the model"),
        ),
        ("level", "record_id", "event_id", "station_id", "im"),
    ),
    TableSpec(
        "event_terms",
        "A row an event, model and measure",
        (
            *_SET,
            _EVENT,
            *_metadata("mag", "ztor"),
            _count("n_records", "Records of the event"),
            _number("dB_e", "Between-event term"),
            _spread("se", "Its standard error"),
        ),
        (*_SET_KEY, "event_id"),
    ),
    TableSpec(
        "site_terms",
        "A row a station, model and measure; empty where the split is by event alone",
        (
            *_SET,
            replace(METADATA["station_id"], nullable=False),
            *_metadata("vs30"),
            _count("n_records", "Records of the station"),
            _number("dS2S_s", "Site-to-site term"),
            _spread("se", "Its standard error"),
        ),
        (*_SET_KEY, "station_id"),
    ),
    TableSpec(
        "trends",
        "Binned residuals; an event term counts once an event, a site term once a station",
        (
            *_SET,
            _TERM,
            _text("predictor", "The binned column", ("mag", "ztor", "rrup", "vs30")),
            _number("bin_low", "Lower edge, included"),
            _number("bin_high", "Upper edge"),
            _number("centre", "Mean of the predictor in the bin"),
            _count("n", "Values in the bin"),
            _number("mean", "Their mean"),
            _spread("sd", "Their standard deviation"),
            _number(
                "ci_low", "Lower end of the mean's 95 % interval, allowing for events and stations"
            ),
            _number("ci_high", "Upper end of that interval"),
        ),
        (*_SET_KEY, "term", "predictor", "bin_low"),
    ),
    TableSpec(
        "sigma_by_magnitude",
        "Deviations of the residuals in magnitude bins, beside the model's own",
        (
            *_SET,
            _number("bin_low", "Lower edge, included"),
            _number("bin_high", "Upper edge"),
            _number("centre", "Mean magnitude of the bin's events"),
            *_COUNTS,
            _spread("tau", "Between-event deviation, corrected for the shrinkage of the terms"),
            _spread("phi", "Within-event deviation, corrected likewise"),
            _spread("sigma", "Total deviation"),
            _spread("model_tau", "The model's tau, if it has one"),
            _spread("model_phi", "The model's phi, if it has one"),
            _spread("model_sigma", "The model's total deviation"),
        ),
        (*_SET_KEY, "bin_low"),
    ),
    TableSpec(
        "ranking",
        "Scores of the models of one measure on the records common to them; lower is better",
        (
            *_SET,
            _IN_SAMPLE,
            *_COUNTS,
            _count("rank", "Place by llh, from 1"),
            _number("llh", "Mean negative log2 density of ln y (Scherbaum et al. 2009)", "bits"),
            _number("llh_normalised", "The same of total / sigma, as SMT and eGSIM give", "bits"),
            _spread("edr", "Euclidean distance-based ranking (Kale & Akkar 2013)"),
            _spread("mde", "Its distance part: root mean square MDE"),
            _spread("sqrt_kappa", "Its trend part"),
            _number("log_score", "Multivariate log score (Mak et al. 2017)"),
            _spread("weight", "Logic-tree weight, in proportion to 2^-llh"),
            _spread("weight_out_of_sample", "The weight among models not fitted to these records"),
            *_later(
                _spread("share_out_of_range", "Share of the records outside the model's range"),
                _count("n_records_window", "Records in the settings' ranking window"),
                _count("n_events_window", "Events among them"),
                _number("llh_window", "llh in the window", "bits"),
                Column("rank_window", "integer", "Place by that; null with too few events", low=1),
                _spread("weight_window", "Weight in the window; null with too few events"),
                _spread("weight_window_out_of_sample", "The same among models not fitted here"),
                _TECTONIC,
            ),
        ),
        _SET_KEY,
    ),
    TableSpec(
        "correlations",
        "Correlations of residuals on each pair's common records, in both orders of a pair",
        (
            *_PAIR,
            _TERM,
            _rho("rho", "The correlation, by the estimator that the manifest names"),
            _count("n", "Pairs: events for dB_e, stations for dS2S_s, otherwise records"),
            _rho("ci_low", "Lower end of the 95 % Fisher-z interval"),
            _rho("ci_high", "Upper end of that interval"),
            _rho("boot_low", "Lower end of the 95 % bootstrap interval over events and stations"),
            _rho("boot_high", "Upper end of that interval"),
        ),
        ("im_1", "im_2", "term"),
    ),
    TableSpec(
        "correlation_model",
        "Knots of each measure's total correlation with SA, linear in ln period between them",
        (
            _IM,
            _spread("period", "The knot", "s"),
            _rho("rho", "The fitted correlation there (Huang & Galasso eq. 17-19)"),
            _spread("rmse", "Root mean square misfit of the whole curve"),
        ),
        ("im", "period"),
    ),
    TableSpec(
        "published_correlations",
        "Published total correlations of the analysed measures; im_1 is the duration",
        (_text("source", "The publication"), *_PAIR, _rho("rho", "Its correlation")),
        ("source", "im_1", "im_2"),
    ),
    TableSpec(
        "semivariograms",
        "Semivariance of the standardised dW_es of pairs of records of one event",
        (
            _IM,
            _spread("distance_km", "Mean separation of the bin's pairs", "km"),
            _count("n_pairs", "Pairs in the bin"),
            _spread("gamma", "Half their mean squared difference"),
        ),
        ("im", "distance_km"),
    ),
    TableSpec(
        "spatial_ranges",
        "The fit gamma = sill (1 - (1 - nugget) exp(-d / range_km)) to each semivariogram",
        (
            _IM,
            _count("n_pairs", "Pairs in the semivariogram"),
            _flag("constrained", "The pairs fix a range; otherwise it is null"),
            _spread("range_km", "h in exp(-d / h); OpenQuake's range is 3h", "km"),
            _spread("sill", "Semivariance at large separations"),
            *_later(_spread("nugget", "The share of the sill that has no spatial correlation")),
        ),
        ("im",),
    ),
    TableSpec(
        "montecarlo",
        "Correlation of a duration with other measures over simulated scenarios",
        (
            _text("case", "Which predictors are drawn", ("random", "same-site", "same-source")),
            _text("duration", "The duration"),
            _text("duration_model", "Its model"),
            _text("im", "The other measure"),
            _text("model", "Its model"),
            _text("scatter", "The measures drawn with their scatter"),
            _text("values", "Whether values or their logarithms are correlated", ("linear", "ln")),
            *(
                replace(column, description=f"{column.description}; null where it is drawn")
                for column in _metadata("mag", "rrup", "vs30", "mechanism")
            ),
            _spread("period", "The period, if the other measure is SA", "s"),
            _rho("mean", "Mean of Pearson's correlation over the rounds"),
            _spread("sd", "Its deviation between rounds"),
            *_later(
                _rho("median", "Its median over the rounds"),
                _rho("low", "Its least value in any round"),
                _rho("high", "Its greatest"),
            ),
        ),
    ),
)
SPECS = {spec.name: spec for spec in _SPECS}


def decoded(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with text in place of any categorical column."""
    coded = (frame[name] for name, dtype in frame.dtypes.items() if dtype == "category")
    texts = {c.name: c.cat.categories.array.take(c.array.codes, allow_fill=True) for c in coded}
    return frame.assign(**texts) if texts else frame


def conform(name: str, frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The frames as one table with the columns and types of its specification.

    >>> list(conform("correlation_model", []))
    ['im', 'period', 'rho', 'rmse']
    """
    dtypes = SPECS[name].dtypes
    filled = [decoded(frame) for frame in frames if len(frame)]
    table = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
    table = table.reindex(columns=list(dtypes))
    found = table.dtypes.to_dict()
    for column, dtype in dtypes.items():
        if found[column] != dtype:
            table[column] = table[column].astype(dtype)
    return table
