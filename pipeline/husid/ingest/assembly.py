"""Make a record of one recording's traces: which are h1, h2 and v, and whether RotD holds."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import get_args

from husid.formats.waveforms.channel import Version
from husid.formats.waveforms.direction import UNKNOWN, VERTICAL, Direction, direction_of
from husid.ingest.named_traces import Part, Status
from husid.records import Span

NAMESAKE = "of unknown origin, and by its name a copy of"

_VERSIONS: tuple[str, ...] = get_args(Version)


@dataclass(slots=True)
class Assembly:
    """The chosen parts by h1, h2 and v, and why each of the others is left out.

    `clash` is true where the horizontals cannot all be of one record.
    """

    parts: Sequence[Part]
    chosen: dict[str, Part] = field(default_factory=dict)
    left_out: dict[Part, tuple[Status, str]] = field(default_factory=dict)
    clash: bool = False

    @property
    def lead(self) -> Part:
        """The component that speaks for the record: the first whose file names its station."""
        for part in self.chosen.values():
            if not part.anonymous:
                return part
        return next(iter(self.chosen.values()))

    def leave(self, parts: Sequence[Part], status: Status, reason: str) -> None:
        """Leave parts out, all for one reason."""
        self.left_out |= dict.fromkeys(parts, (status, reason))

    def remaining(self) -> list[Part]:
        """The parts that are not left out so far."""
        return [part for part in self.parts if part not in self.left_out]


def assemble(parts: Sequence[Part]) -> Assembly:
    """Choose among the parts of a recording. The choice rests on content, not on their order."""
    if plain := _assemble_plain(parts):
        return plain
    assembly = Assembly(sorted(parts, key=_preference))
    directions = {part: part.direction for part in parts}
    _leave_copies(assembly, directions)
    _leave_other_rates(assembly)
    _leave_unknown_origins(assembly)
    _leave_lesser_versions(assembly, directions)
    _find_vertical(assembly.remaining(), directions)

    by_axis: dict[Hashable, list[Part]] = defaultdict(list)
    for part in assembly.remaining():
        by_axis[_axis(part, directions[part])].append(part)
    verticals = _latest(assembly, by_axis.pop("v", []))
    if len(verticals) == 1:
        assembly.chosen["v"] = verticals[0]
    else:
        _reject_rivals(assembly, verticals, "verticals")

    rivals = [_latest(assembly, group) for group in by_axis.values()]
    horizontals = [part for group in rivals for part in group]
    if not verticals:
        horizontals = _leave_possible_verticals(assembly, horizontals, directions)
    # Headers are sometimes wrong about azimuths, so a table may pair two that look parallel.
    listed = sorted(part.slot for part in horizontals) == ["h1", "h2"]
    parallel = len(horizontals) == 2 and len(rivals) == 1
    if len(horizontals) > 2 or (parallel and not listed and not _opposed(*horizontals)):
        assembly.clash = True
        _reject_rivals(assembly, horizontals, "horizontals")
    elif horizontals:
        horizontals.sort(key=_horizontal_order)
        slots = ("h2",) if [part.slot for part in horizontals] == ["h2"] else ("h1", "h2")
        assembly.chosen = dict(zip(slots, horizontals, strict=False)) | assembly.chosen
    return assembly


def _assemble_plain(parts: Sequence[Part]) -> Assembly | None:
    """A short cut for nearly every record of a database: three components, and nothing to choose.

    It gives what the whole procedure would.
    """
    if len(parts) != 3:
        return None
    h1, h2, v = sorted(parts, key=lambda part: (bool(part.direction.vertical), part.slot))
    if (
        (h1.direction.vertical, h2.direction.vertical, v.direction.vertical) == (False, False, True)
        and h1.trace.digest != h2.trace.digest != v.trace.digest != h1.trace.digest
        and h1.trace.dt == h2.trace.dt == v.trace.dt
        and h1.anonymous == h2.anonymous == v.anonymous
        and _version(h1) == _version(h2) == _version(v)
        and _axis(h1, h1.direction) != _axis(h2, h2.direction)
    ):
        if (h1.slot, h2.slot) == ("h1", "h2") or _horizontal_order(h1) < _horizontal_order(h2):
            return Assembly(parts, {"h1": h1, "h2": h2, "v": v})
        if _horizontal_order(h2) < _horizontal_order(h1):
            return Assembly(parts, {"h1": h2, "h2": h1, "v": v})
    return None


def _version(part: Part) -> int:
    return _VERSIONS.index(part.trace.header.get("version", "provider"))


def _preference(part: Part) -> tuple[bool, int, bool, bool, str, str]:
    """Best first. The path only decides between files whose content is the same."""
    trace = part.trace
    content = f"{trace.digest}{trace.channel}{trace.start}{sorted(trace.metadata.items())}"
    return part.anonymous, _version(part), not part.slot, not part.claim, content, part.path


def _axis(part: Part, direction: Direction) -> Hashable:
    if direction.vertical:
        return "v"
    if direction.azimuth is not None:
        return round(direction.azimuth) % 180
    return (direction.frame, direction.axis) if direction.frame else (part.label, part.name)


def same_axis(one: Part, other: Part) -> bool:
    """Whether two parts are of one component."""
    return _axis(one, one.direction) == _axis(other, other.direction)


def _opposed(one: Part, other: Part) -> bool:
    """Whether PEER's headers give a pair such as 180 and 360, of which one azimuth is mistaken."""
    azimuths = {round(part.direction.azimuth or 0) % 360 for part in (one, other)}
    stated = all("peer" in part.trace.header and not part.anonymous for part in (one, other))
    return stated and len(azimuths) == 2


def _leave_unknown_origins(assembly: Assembly) -> None:
    """A file that does not say where it is from never ousts a provider's."""
    parts = assembly.remaining()
    for part in (part for part in parts if part.anonymous):
        if held := next((p for p in parts if not p.anonymous and same_axis(p, part)), None):
            assembly.leave([part], "duplicate", f"{NAMESAKE} {held.path}, which is used")


def _leave_copies(assembly: Assembly, directions: dict[Part, Direction]) -> None:
    firsts: dict[str, list[Part]] = defaultdict(list)
    for part in assembly.parts:
        same = firsts[part.trace.digest]
        unknown = directions[part] == UNKNOWN
        first = next((p for p in same if unknown or directions[p] == directions[part]), None)
        if first:
            assembly.leave([part], "duplicate", f"the same samples as {first.path}")
        else:
            same.append(part)


def _leave_other_rates(assembly: Assembly) -> None:
    """One --dt for many files is easily wrong for some, and their siblings' headers show it."""
    parts = assembly.remaining()
    stated = sorted({part.trace.dt for part in parts if not part.anonymous})
    for part in parts:
        if stated and part.trace.dt not in stated:
            reason = (
                f"read with a time step of {part.trace.dt:g} s, but the record's other components "
                f"state {stated[0]:g} s; set dt for this file under [[read.files]]"
            )
            assembly.leave([part], "rejected", reason)


def _leave_lesser_versions(assembly: Assembly, directions: dict[Part, Direction]) -> None:
    """Both horizontals come from one processing: the best of those that have the most."""
    parts = assembly.remaining()
    if len({_version(part) for part in parts}) < 2:
        return
    axes: dict[int, set[Hashable]] = defaultdict(set)
    for part in parts:
        axes[_version(part)] |= {_axis(part, directions[part])} - {"v"}
    best = min(axes, key=lambda version: (-min(len(axes[version]), 2), version))
    vertical = min((_version(p) for p in parts if directions[p].vertical), default=best)
    for part in parts:
        wanted = vertical if directions[part].vertical else best
        if _version(part) != wanted:
            reason = (
                f"the {_VERSIONS[wanted]} version is used, not this {_VERSIONS[_version(part)]} one"
            )
            assembly.leave([part], "duplicate", reason)


def _find_vertical(parts: Sequence[Part], directions: dict[Part, Direction]) -> None:
    """Of three components with no stated vertical, take the one that everything else points to."""
    if len(parts) != 3 or any(directions[part].vertical for part in parts):
        return
    unknown = [part for part in parts if directions[part].vertical is None]
    named = [part for part in parts if part.slot == "v" or direction_of(part.named).vertical]
    candidates = unknown or named
    others = {_axis(part, directions[part]) for part in parts if part not in candidates}
    if len(candidates) == 1 and len(others) == 2:
        directions[candidates[0]] = VERTICAL


def _latest(assembly: Assembly, parts: Sequence[Part]) -> list[Part]:
    """Of one component processed more than once, the latest, where the headers date them."""
    if len(parts) < 2:
        return list(parts)
    dates = {part: part.revised for part in parts}
    if not all(dates.values()):
        return list(parts)
    latest = [part for part in parts if dates[part] == max(dates.values())]
    for part in parts:
        if part not in latest:
            assembly.leave([part], "duplicate", f"{latest[0].path} is a later processing of it")
    return latest


def _leave_possible_verticals(
    assembly: Assembly, parts: list[Part], directions: dict[Part, Direction]
) -> list[Part]:
    """With no vertical in sight, a component of unknown direction could be it."""
    unknown = [part for part in parts if directions[part].vertical is None]
    # By SEED's convention 1 and 2 are horizontal, unless there is a 3.
    by_convention = all(directions[part].axis in (1, 2) for part in unknown)
    if len(parts) == 1 or by_convention:
        return parts
    reason = (
        "nothing says whether it is horizontal or vertical; add its StationXML, or a table "
        "that lists it under file_h1, file_h2 or file_v"
    )
    assembly.leave(unknown, "rejected", reason)
    return [part for part in parts if part not in unknown]


def _reject_rivals(assembly: Assembly, parts: Sequence[Part], what: str) -> None:
    for part in parts:
        other = next(other for other in parts if other is not part)
        reason = (
            f"one of {len(parts)} different {what} of one record, with {other.path}; remove the "
            "wrong file, or give each record a folder of its own"
        )
        assembly.leave([part], "rejected", reason)


def _horizontal_order(part: Part) -> tuple[int, float, str]:
    """As a table says; otherwise by azimuth where labels are numbers, and by label where not."""
    label = part.label.upper()
    numbered = label[:1].isdigit() and direction_of(label).azimuth
    return {"h1": 0, "h2": 2}.get(part.slot, 1), numbered or 0.0, label


def common_span(chosen: dict[str, Part], max_skew: float) -> Span | str:
    """The samples over which the horizontals can be rotated, or the reason that there are none."""
    if "h1" not in chosen or "h2" not in chosen:
        return "only one horizontal" if chosen.keys() - {"v"} else "no horizontal"
    first, second = chosen["h1"], chosen["h2"]
    h1, h2 = first.trace, second.trace
    # Steps that differ only by rounding drift by under half a sample over the record.
    if abs(h1.dt - h2.dt) * max(h1.npts, h2.npts) > 0.5 * h1.dt or abs(h1.dt / h2.dt - 1) > 1e-4:
        return f"the horizontals differ in time step ({h1.dt:g} and {h2.dt:g} s)"
    one, two = first.direction, second.direction
    if one.azimuth is not None and two.azimuth is not None:
        if abs((one.azimuth - two.azimuth) % 180 - 90) > max_skew:
            azimuths = f"{one.azimuth:g} and {two.azimuth:g} degrees"
            return f"the horizontals are not at right angles ({azimuths})"
    elif not ((one.frame and one.frame == two.frame) or (first.slot and second.slot)):
        return f"the angle between the horizontals is not known ({first.label!r}, {second.label!r})"
    lag = 0 if h1.start is None or h2.start is None else round((h2.start - h1.start) / h1.dt)
    first_h1, first_h2 = max(lag, 0), max(-lag, 0)
    npts = min(h1.npts - first_h1, h2.npts - first_h2)
    if 2 * npts < min(h1.npts, h2.npts):
        return (
            f"the horizontals start {abs(lag) * h1.dt:g} s apart, and share under half their time"
        )
    return Span(first_h1, first_h2, npts)
