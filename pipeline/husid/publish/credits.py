"""What users of a release must cite, and the licences of its records."""

from collections import Counter
from typing import NamedTuple

from husid.store.release import Release


class Credits(NamedTuple):
    """Each text with its number of records, the commonest first, and the records with none."""

    citations: list[tuple[str, int]]
    licences: list[tuple[str, int]]
    uncited: int
    unlicensed: int
    esm_flatfile: bool
    """Whether ESM's flatfile is a source. It has no column that says what to cite."""


def credits_of(release: Release) -> Credits:
    """The credits of all the records, selected or not, as a release holds them all."""
    present = release.parquet("flatfile").schema_arrow.names
    names = ["citation", "licence"]
    table = release.table("flatfile", ["record_id", *(name for name in names if name in present)])
    table = table.reindex(columns=names)

    def counted(name: str) -> list[tuple[str, int]]:
        counts: Counter[str] = Counter()
        for cell, records in table[name].value_counts().items():
            # A record can owe several, such as the database's and its network's.
            parts = {part.strip() for line in cell.splitlines() for part in line.split(" | ")}
            counts.update(dict.fromkeys(parts - {""}, int(records)))
        return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))

    uncited, unlicensed = map(int, table.isna().sum())
    esm = bool((release.table("inputs", ["format"])["format"] == "esm-flatfile").any())
    return Credits(counted("citation"), counted("licence"), uncited, unlicensed, esm)
