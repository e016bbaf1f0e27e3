"""Apply the exclusion rules, and keep account of every rule that every record failed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from husid.array_types import Mask
from husid.errors import suggest
from husid.names import COMPONENTS, UNSTATED, column_name, split_column
from husid.notes import Alert
from husid.selection.outcome import Check, NotApplied, RuleOutcome
from husid.selection.records import NOISE_PAIRS, PARDONED, overruled
from husid.selection.rules import checks_of
from husid.settings.selection import SelectionSettings

__all__ = ["RuleOutcome", "Selection", "needed_columns", "select"]


@dataclass(frozen=True)
class Selection:
    """Which records are selected; `exclusions` has record_id, rule and detail for the others."""

    selected: Mask
    exclusions: pd.DataFrame
    rules: list[RuleOutcome]
    notes: list[str]


def needed_columns(settings: SelectionSettings) -> list[str]:
    """The measure columns that the rules read by name."""
    names = [name for pair in NOISE_PAIRS for name in pair] if settings.noise else []
    for key in settings.where:
        if parts := split_column(key):
            components = (*COMPONENTS, UNSTATED) if parts[1] == UNSTATED else parts[1:]
            names += [column_name(parts[0], component) for component in components]
    return list(dict.fromkeys(names))


def select(table: pd.DataFrame, settings: SelectionSettings) -> Selection:
    """Judge every record by every rule.

    Rules on single records see them all. Rules that count then see only the records that are
    still selected, and repeat until none fails, since each exclusion lowers the other counts.
    """
    checks = list(checks_of(settings))
    if verdicts := settings.overrule:
        given = table["record_id"].map(verdicts)
        table = overruled(table, verdicts).assign(**{PARDONED: given.where(given == "fit")})
    selected = np.ones(len(table), bool)
    outcomes: dict[str, RuleOutcome] = {}
    entries = [pd.DataFrame(columns=["record_id", "rule", "detail"], dtype="str")]

    def apply(check: Check) -> Mask:
        try:
            failed, blank, entry = _run(check, table, selected)
        except NotApplied as reason:
            outcomes[check.name] = RuleOutcome(*check[:2], applied=False, reason=str(reason))
            return np.zeros(len(table), bool)
        entries.append(entry)
        before = outcomes.get(check.name, RuleOutcome(*check[:2], True, 0, int(blank.sum())))
        outcomes[check.name] = RuleOutcome(
            *check[:2], True, before.failed + len(entry), before.blank
        )
        return failed

    # Co-located records go before any counting, and only once: the survivors are apart.
    counting = [check for check in checks if check.relative and check.name != "co_located"]
    for check in checks:
        if check not in counting:
            selected &= ~apply(check)
    while counting and (failed := np.logical_or.reduce([apply(c) for c in counting])).any():
        selected &= ~failed

    exclusions = pd.concat(entries).astype("str").sort_values(["record_id", "rule"])
    rules = [outcomes[check.name] for check in checks]
    notes = _notes(checks, rules, selected)
    if verdicts and (unknown := sorted(verdicts.keys() - set(table["record_id"]))):
        hint = suggest(unknown[0], table["record_id"])
        notes.append(Alert(f"selection.overrule names no record: {', '.join(unknown)}. {hint}"))
    return Selection(selected, exclusions.reset_index(drop=True), rules, notes)


def _run(check: Check, table: pd.DataFrame, selected: Mask) -> tuple[Mask, Mask, pd.DataFrame]:
    """The records that fail, those that lack the value, and the ledger's new rows."""
    failed, blank, details = check.run(table, selected)
    detail = np.full(len(table), "the value is not known", object)
    detail[failed] = details.to_numpy(object)
    failed = failed | (blank & check.exclude_blanks)
    if check.relative:
        failed, blank = failed & selected, blank & selected
    ids = table["record_id"].array[failed]
    return (
        failed,
        blank,
        pd.DataFrame({"record_id": ids, "rule": check.name, "detail": detail[failed]}),
    )


def _notes(checks: list[Check], rules: list[RuleOutcome], selected: Mask) -> list[str]:
    # Most flatfiles say nothing of quality, which is no news.
    pairs = [pair for pair in zip(checks, rules, strict=True) if pair[1].name != "poor_quality"]
    notes = [
        f"The rule {rule.name} was not applied: {rule.reason}.".replace("?.", "?")
        for _, rule in pairs
        if not rule.applied
    ]
    kept = [
        f"{rule.name} {rule.blank:,}"
        for check, rule in pairs
        if rule.blank and not check.exclude_blanks
    ]
    if kept:
        notes.append(f"Records that passed a rule for lack of its value: {', '.join(kept)}.")
    if len(selected) and not selected.any():
        worst = max(rules, key=lambda rule: rule.failed)
        notes.append(
            f"No record is selected. Most fail {worst.name} ({worst.description}); "
            "change it under [selection], or supply what it needs."
        )
    return notes
