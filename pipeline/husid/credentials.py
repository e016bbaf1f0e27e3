"""Passwords and signatures in URLs, removed from all that Husid writes or shows."""

import re
from typing import Any

# Azure's `container@account` is an address. A password may hold @, / or a blank unescaped, so
# whatever follows a colon and is no port runs on to the @.
_USER = re.compile(
    r"(?<=://)(?<!abfs://)(?<!abfss://)(?<!wasb://)(?<!wasbs://)"
    r"(?:[^/\s:@\[]+:(?!\d*(?:[/\s'\",;)]|[.:]\s|$))[^@\n]*@)?(?:[^/\s]*@)?"
)
_QUERY = re.compile(r"(?<=\S)\?((?:[^\s'\"<>#:,)]|[:,](?![\s:]|$))+)")
_SECRET = re.compile(
    r"x-(?:amz|goog)-.*|.*(?:signature|token|secret|passw(?:or)?d|credential|key|keyid|accessid)s?"
    r"|sig|pwd?|pass|auth|authorization|jwt|hmac|expires|policy|key-pair-id",
    re.IGNORECASE,
)


def scrub(text: str) -> str:
    """Text whose URLs have no user, password, token or signature. The rest of a query stays.

    >>> scrub("ftp://me:pass/w@rd@host:21/a@b.AT2 is missing")
    'ftp://host:21/a@b.AT2 is missing'
    >>> scrub("https://host/a.zip?event=7&X-Amz-Signature=ab12::N.ASC: cut short")
    'https://host/a.zip?event=7::N.ASC: cut short'
    """
    if "://" not in text:
        return text
    return _QUERY.sub(_without_secrets, _USER.sub("", text))


def scrub_all(value: Any) -> Any:
    """The same for every text in JSON-like data."""
    if isinstance(value, dict):
        return {scrub_all(key): scrub_all(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [scrub_all(item) for item in value]
    return scrub(value) if isinstance(value, str) else value


def _without_secrets(query: re.Match[str]) -> str:
    pairs = [pair.partition("=") for pair in query[1].split("&")]
    kept = ["".join(pair) for pair in pairs if not (pair[1] and _SECRET.fullmatch(pair[0]))]
    return f"?{'&'.join(kept)}" if kept else ""
