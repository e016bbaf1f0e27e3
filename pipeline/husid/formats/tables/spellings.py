"""The ways in which tables spell mechanisms, tectonic settings and times."""

import re
from datetime import datetime
from unicodedata import normalize

import pandas as pd

_MECHANISMS = {
    "SS": "ss s strikeslip",
    "NM": "nm n nf normal normaloblique nmo",
    "RV": "rv r tf reverse thrust reverseoblique rvo ro",
    # NS is normal in some tables and half strike-slip in others, and so is left out.
    "U": "u unknown undefined unspecified o oblique",
}
MECHANISM_WORDS = {word: code for code, words in _MECHANISMS.items() for word in words.split()}
"""Lower-case names of mechanisms, less their punctuation. Oblique slip joins its dip-slip kind."""

_TECTONIC = {
    "crustal": "crustal crust shallowcrustal activecrust activecrustal activeshallowcrust asc",
    "interface": "interface subductioninterface interplate megathrust",
    "slab": "slab inslab intraslab subductionslab subductioninslab subductionintraslab",
    "stable": "stable stablecontinental stablecontinentalcrust stableshallowcrust craton cratonic",
    "volcanic": "volcanic",
}
TECTONIC_WORDS = {word: code for code, words in _TECTONIC.items() for word in words.split()}
"""The same for tectonic settings, OpenQuake's names among them."""

_CLOCK = r"(?:[T ]+(\d\d?):(\d\d)(?::(\d\d))?.*)?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(?ai)(\d\d?)[ -]({'|'.join(_MONTHS)})[a-z]*[ -](\d{{4}}){_CLOCK}")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _CLOCK, re.ASCII | re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4})" + _CLOCK, re.ASCII | re.IGNORECASE)


def plain_number(text: str) -> str:
    """A provider's serial number, however a spreadsheet wrote it. Other text is left as it is.

    >>> [plain_number(text) for text in ("3,000,101.0", "3.000101E+06", "3.0001E+06", "12E3")]
    ['3000101', '3000101', '3.0001E+06', '12E3']
    """
    plain = re.sub(r"[.,]0$", "", normalize("NFKC", text))
    if re.fullmatch(r"[0-9]+|[0-9]{1,3}([,. '][0-9]{3}){2,}", plain):
        return re.sub(r"\D", "", plain)
    if short := re.fullmatch(r"([1-9])[.,]([0-9]+)[eE]\+([0-9]{1,2})", plain):
        digits, length = short[1] + short[2], int(short[3]) + 1
        # With fewer digits than its length, the number may have been rounded.
        if len(digits) >= length and not digits[length:].strip("0"):
            return digits[:length]
    return text


def iso_times(times: pd.Series) -> pd.Series:
    """Times in ISO 8601. Where the column does not show which is the day, the year alone.

    >>> iso_times(pd.Series(["17/08/1999 00:01", "1999-11-12", "01/02/2000"])).tolist()
    ['1999-08-17T00:01', '1999-11-12', '2000-02-01']
    """
    distinct = times.dropna().unique().tolist()
    late = [match for text in distinct if (match := _YEAR_LAST.fullmatch(text))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in late)
    month_first = any(int(match[3]) > 12 for match in late)

    def iso(text: str) -> str | None:
        if match := _NAMED_MONTH.fullmatch(text):
            month = str(_MONTHS.index(match[2].lower()) + 1)
            return _iso(text, match[3], month, match[1], *match.groups()[3:])
        if match := _YEAR_FIRST.fullmatch(text):
            return _iso(text, *match.groups())
        if (match := _YEAR_LAST.fullmatch(text)) and day_first != month_first:
            month, day = (match[3], match[1]) if day_first else (match[1], match[3])
            return _iso(text, match[4], month, day, *match.groups()[4:])
        return _year(text)

    return times.map({text: iso(text) for text in distinct}).astype("str")


def _iso(text: str, *parts: str | None) -> str | None:
    numbers = [int(part) for part in parts if part is not None]
    year, month, day, hour, minute, second = numbers + [0] * (6 - len(numbers))
    if half := re.search(r"([AP])M$", text.upper()):
        hour = hour % 12 + 12 * (half[1] == "P")
    try:
        time = datetime(year, month, day, hour, minute, second).isoformat()
    except ValueError:
        return _year(text)
    zone = re.search(r"(?<=:\d\d)(?:\.\d+)? ?([-+](?!00:?00)\d\d:?\d\d)$", text)
    return time[: {3: 10, 5: 16, 6: 19}[len(numbers)]] + (zone[1] if zone else "")


def _year(text: str) -> str | None:
    year = re.search(r"(?<![\d.])(19|20)\d\d(?!\d)|(?<=\.)(19|20)\d\d\b", text)
    return year[0] if year else None


def peer_times(
    year: pd.Series, month_day: pd.Series | None, hour_minute: pd.Series | None
) -> pd.Series:
    """Times from PEER's YEAR, MODY and HRMN, as far as they go."""

    def digits(part: pd.Series | None) -> pd.Series:
        numbers = pd.Series(float("nan"), year.index) if part is None else part
        whole = numbers.where(numbers.between(0, 9999)).round().astype("Int64")
        return whole.astype("str").str.zfill(4)

    years, days, clock = digits(year), digits(month_day), digits(hour_minute)
    dates = years + "-" + days.str[:2] + "-" + days.str[2:]
    times = dates + "T" + clock.str[:2] + ":" + clock.str[2:]
    return iso_times(times.fillna(dates).fillna(years))
