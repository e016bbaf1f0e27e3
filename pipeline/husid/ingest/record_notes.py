"""What the user should know of records that are kept all the same."""

from collections.abc import Iterator, Mapping

from husid.ingest.assembly import NAMESAKE, Assembly
from husid.ingest.group import folded
from husid.ingest.named_traces import Part
from husid.records import Span


class RecordNote(str):
    """A note, with the id of a record that it is about."""

    record_id: str

    def __new__(cls, text: str, record_id: str = "") -> "RecordNote":
        note = super().__new__(cls, text)
        note.record_id = record_id
        return note


def record_notes(
    records: Mapping[str, Assembly], spans: Mapping[str, Span | str]
) -> Iterator[RecordNote]:
    """Records without RotD, with a component of doubtful direction, or with another's samples."""
    owners: dict[str, str] = {}
    for record_id, assembly in records.items():
        for text in _doubts(record_id, assembly, spans[record_id], owners):
            yield RecordNote(text, record_id)


def _doubts(
    record_id: str, assembly: Assembly, span: Span | str, owners: dict[str, str]
) -> Iterator[str]:
    digests = [part.trace.digest for slot, part in assembly.chosen.items() if slot != "v"]
    if len(digests) == 2 and isinstance(span, str):
        yield f"{record_id} has no RotD: {span}."
    if len(digests) == 2 and digests[0] == digests[1]:
        yield f"{record_id}: both horizontals have the same samples."
    for slot, part in assembly.chosen.items():
        if part.slot and (part.slot == "v") != (slot == "v"):
            yield f"{record_id}: a table lists {part.path} as {part.slot}, but it is {slot}."
        elif slot == "v" and part.direction.vertical is False:
            yield f"{record_id}: {part.path} is taken as the vertical, against its header."
        elif slot != "v" and part.direction.vertical is None and len(assembly.chosen) == 1:
            yield f"{record_id}: nothing says which way it points; it is taken as horizontal."
    for slot, part in assembly.chosen.items():
        if slot != "v" and part.anonymous and not (part.slot or assembly.lead.anonymous):
            yield f"{record_id}: {part.path} has no header, and is paired by name and length."
    for part, (_, reason) in assembly.left_out.items():
        if reason.startswith(NAMESAKE):
            yield f"{part.path} is {reason}. To measure it too, give it another name."
    others = {owners.setdefault(digest, record_id) for digest in digests}
    for other in sorted(others - {record_id}):
        yield f"{record_id} has the same samples as {other}; both are kept."


def repeat_notes(records: Mapping[str, Assembly]) -> Iterator[RecordNote]:
    """PEER's files without a number that look like an earlier edition of a numbered record.

    Each edition was processed anew, so the samples differ. As an aftershock may share the day and
    the station, nothing is left out.
    """
    leads = {record_id: assembly.lead for record_id, assembly in records.items()}
    old = {
        key: lead for key, lead in leads.items() if not lead.claim and "peer" in lead.trace.header
    }
    if not old:
        return
    numbered: dict[tuple[str, str], str] = {}
    for record_id, lead in leads.items():
        if lead.claim:
            for mark in edition_marks(lead):
                numbered.setdefault(mark, record_id)
    for record_id, lead in old.items():
        if twin := next(filter(None, map(numbered.get, edition_marks(lead))), None):
            yield RecordNote(
                f"{record_id} may be an earlier edition of {twin}, whose day and station it has. "
                f"Both are kept; if they are one recording, remove {lead.path} and its siblings.",
                record_id,
            )


def edition_marks(part: Part) -> list[tuple[str, str]]:
    """The day, with the station's name and with the code that ends its files' names."""
    day = part.trace.metadata.get("event_time", "")[:10]
    names = part.trace.header.get("station", ""), part.stem.rpartition("_")[2]
    return [(day, folded(name)) for name in names if day and name]
