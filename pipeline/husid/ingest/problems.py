"""The published table of what was wrong with single rows of the inputs."""

from husid.columns import Column, TableSpec

WARNINGS = TableSpec(
    "warnings",
    "Values that were unreadable, impossible or in conflict, and rows that were left out",
    (
        Column("path", "text", "The table; null for the header of a waveform file"),
        Column("row", "integer", "The row, as a spreadsheet numbers it", low=1),
        Column("record_id", "text", "The record, where it is known"),
        Column("column", "text", "The column in Husid's names; null for a whole row"),
        Column("value", "text", "The value that was found"),
        Column("problem", "text", "What is wrong with it", nullable=False),
    ),
)
