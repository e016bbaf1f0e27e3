"""Drafts of a mapping for the tables among some sources that Husid could not fully name."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import pandas as pd

from husid.credentials import scrub
from husid.errors import InputError
from husid.formats import archives
from husid.formats.limits import MAX_NESTING
from husid.formats.tables.draft import draft_mapping
from husid.formats.tables.mapping import OWN
from husid.ingest.files import find_files, load_bytes
from husid.ingest.reader import MEMBER_SEPARATOR
from husid.settings.table_terms import Draft

_MOST_FILES = 50
# A table of numbers alone passes for the columns of a waveform, and is refused as one.
_MAY_BE_TABLES = ("", "table", "columns")


def draft_mappings(sources: Sequence[str], inputs: pd.DataFrame) -> list[Draft]:
    """A draft for each such table of the account `inputs`, the fullest first."""
    unread = (inputs["status"] == "rejected") & inputs["format"].isin(_MAY_BE_TABLES)
    own = (inputs["status"] == "used") & (inputs["format"] == OWN)
    paths = inputs.loc[unread | own, "path"]
    named = paths.str.contains(r"(?i)\.(?:[ct]sv|xlsx?|ods|parquet)\b")
    wanted = set([*paths[named], *paths[~named]][:_MOST_FILES])
    holders = {path.partition(MEMBER_SEPARATOR)[0] for path in wanted}
    drafts = []
    for entry in find_files(sources) if wanted else ():
        if (path := scrub(entry.path)) in holders:
            # What cannot be read has been reported already.
            with suppress(InputError, OSError):
                data = load_bytes(entry)
                for name, content in _files(path, data, archives.Budget.of(data), MAX_NESTING):
                    with suppress(InputError):
                        if name in wanted and (draft := draft_mapping(content)):
                            drafts.append(draft._replace(path=name))
    return sorted(drafts, key=lambda draft: (-len(draft.guesses), draft.path))


def _files(
    path: str, data: bytes, budget: archives.Budget, depth: int
) -> Iterator[tuple[str, bytes]]:
    if (kind := archives.archive_format(data)) is None:
        yield path, data
    elif depth:
        for name, content in archives.members(data, kind, budget):
            if not isinstance(content, InputError):
                member = MEMBER_SEPARATOR.join(filter(None, (path, name)))
                yield from _files(member, content, budget, depth - 1)
