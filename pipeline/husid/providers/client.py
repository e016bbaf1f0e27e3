"""A polite HTTP client: one request at a time, with pauses, back-off and bounds."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import NamedTuple, TypeVar

from husid import __version__
from husid.errors import HusidError, OutageError, UsageError

T = TypeVar("T")

LONGEST_WAIT_S = 900
_TIMEOUTS_A_REPLY = 10
_BUSY = (408, 425, 429)


class Reply(NamedTuple):
    """An answer that was no failure of the service. `sent` is by the service's own clock."""

    status: int
    body: bytes
    sent: datetime


class BadReplyError(Exception):
    """A reply that is not what it should be, and may be at another attempt."""


class TooLargeError(HusidError):
    """A request that asks for more than the service gives, or than may be taken, at once."""


class ToldToWaitError(OutageError):
    """A service that wants no request for longer than a run waits."""


class Client:
    """Requests to one service. A token goes to it alone, in the form field `message`."""

    def __init__(
        self, url: str, *, pause_s: float, retries: int, timeout_s: float, max_bytes: int
    ) -> None:
        import httpx  # Every build imports this module, and few of them fetch.

        self.url, self.pause_s, self.retries, self.max_bytes = url, pause_s, retries, max_bytes
        self.requests = 0
        self._longest_s = _TIMEOUTS_A_REPLY * timeout_s
        self._wait_s = 0.0
        try:
            self.is_local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
            self._http = httpx.Client(
                headers={"User-Agent": f"husid/{__version__}"},
                timeout=httpx.Timeout(timeout_s, connect=min(timeout_s, 30)),
                trust_env=not self.is_local,
            )
        except httpx.InvalidURL:
            raise UsageError(f"{url} is no valid address. Write it as https://host.") from None
        except (ImportError, ValueError) as error:
            raise UsageError(f"{url} cannot be asked: {error}. Check your proxy.") from None

    def close(self) -> None:
        self._http.close()

    def ask(
        self, path: str, query: Mapping[str, str], read: Callable[[Reply], T], token: str = ""
    ) -> T:
        """What `read` makes of the reply. It is asked for again while that or the service fails."""
        import httpx

        for attempt in range(self.retries + 1):
            time.sleep(self._wait_s)
            self._wait_s = self.pause_s
            try:
                return read(self._request(path, query, token))
            except (httpx.RequestError, BadReplyError) as error:
                cause = str(error).rstrip(".") or type(error).__name__
            self._wait_s = max(self._wait_s, min(self.pause_s * 2 ** (attempt + 1), LONGEST_WAIT_S))
        attempts = f"{self.retries + 1} attempts" if self.retries else "one attempt"
        raise OutageError(f"{self.url}{path} gave no usable answer in {attempts} ({cause})")

    def _request(self, path: str, query: Mapping[str, str], token: str) -> Reply:
        self.requests += 1
        deadline = time.monotonic() + self._longest_s
        with self._http.stream(
            "POST" if token else "GET",
            self.url + path,
            params=dict(query),
            files={"message": ("token.txt", token.encode())} if token else None,
            follow_redirects=not token,
        ) as response:
            status = response.status_code
            sent = _time(response.headers.get("Date", "")) or datetime.now(UTC)
            if status >= 500 or status in _BUSY:
                self._hold_off(response.headers.get("Retry-After", ""), sent)
                raise BadReplyError(f"HTTP {status} {response.reason_phrase}")
            body = bytearray()
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > self.max_bytes:
                    raise self.too_large(path)
                if time.monotonic() > deadline:
                    raise BadReplyError(f"the reply took over {self._longest_s:g} s")
        return Reply(status, bytes(body), sent)

    def too_large(self, path: str) -> TooLargeError:
        return TooLargeError(
            f"{self.url}{path} sent over {self.max_bytes / 1e6:g} MB in one reply. Narrow the "
            "query, or raise max_mb"
        )

    def _hold_off(self, retry_after: str, sent: datetime) -> None:
        """Retry-After is a number of seconds or a date."""
        if re.fullmatch(r"[0-9.]+", retry_after):
            with suppress(ValueError):
                self._wait_s = float(retry_after)
        elif until := _time(retry_after):
            self._wait_s = max(0, (until - sent).total_seconds())
        if self._wait_s > LONGEST_WAIT_S:
            raise ToldToWaitError(f"{self.url} asks for no request for {self._wait_s:,.0f} s")


def _time(text: str) -> datetime | None:
    try:
        found = parsedate_to_datetime(text)
    except ValueError:
        return None
    return found.astimezone(UTC) if found.tzinfo else found.replace(tzinfo=UTC)
