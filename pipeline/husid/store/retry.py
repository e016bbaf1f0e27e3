"""Retrying of I/O errors that may pass. Bad data is never retried."""

import time
from collections.abc import Callable
from typing import TypeVar

from husid.errors import OutageError
from husid.ingest.remote import PASSING

T = TypeVar("T")

PAUSES = (0.2, 1.0, 4.0)
"""Seconds before each further attempt."""


def may_pass(error: OSError) -> bool:
    """Whether another attempt could succeed, as it cannot for a missing file or a full disk."""
    return isinstance(error, ConnectionError | TimeoutError) or error.errno in PASSING


def retrying(action: Callable[[], T]) -> T:
    """The result of `action`, tried again after each pause while its error may pass."""
    for pause in PAUSES:
        try:
            return action()
        except OutageError:
            pass
        except OSError as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return action()
