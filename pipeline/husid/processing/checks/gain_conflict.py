"""StationXML whose stages and overall sensitivity disagree."""

from husid.processing.checks.finding import Finding

_TOLERANCE = 1.05


def check(sensitivity: float, of_stages: float, used: str) -> Finding | None:
    """It leaves a record fit, as a wrong choice on one component shows as `dead_channel`."""
    ratio = abs(of_stages / sensitivity)
    if 1 / _TOLERANCE <= ratio <= _TOLERANCE:
        return None
    detail = f"StationXML's stages give {ratio:.3g} times its sensitivity, and {used} used"
    return Finding("gain_conflict", False, detail)
