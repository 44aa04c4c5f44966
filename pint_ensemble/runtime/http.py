"""Requests to a host that may fail for a moment, or ask us to wait."""

import http.client
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from datetime import datetime, timedelta
from email.utils import mktime_tz, parsedate_tz
from typing import IO, TypeVar
from urllib.parse import urlsplit

from tqdm import tqdm

Content = TypeVar("Content")

_TIMEOUT_S = 30.0
_PAUSES_S = (1.0, 4.0)
#: The waits after a rate limit that names none. GitHub's blocks last half an hour.
_BACKOFF_S = (60.0, 120.0, 240.0, 480.0, 960.0)
_MAX_WAIT_S = 3700.0


class RateLimitError(OSError):
    """The host still refuses after all our waits, or asks for a longer one than we make."""


def get(url: str, read: Callable[[IO[bytes]], Content]) -> Content:
    """What ``read`` makes of the response. After an `OSError`, its own too, we try again."""
    pauses, backoffs = iter(_PAUSES_S), iter(_BACKOFF_S)
    while True:
        try:
            with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
                return read(response)
        except (OSError, http.client.HTTPException) as error:
            if isinstance(error, urllib.error.HTTPError):
                error.close()
                if _is_rate_limit(error):
                    _wait_out(url, error, next(backoffs, None))
                    continue
            pause = next(pauses, None)
            if pause is None or getattr(error, "code", None) == http.HTTPStatus.NOT_FOUND:
                fault = error.reason if type(error) is urllib.error.URLError else error
                raise OSError(str(fault)) from error
            time.sleep(pause)


def _is_rate_limit(error: urllib.error.HTTPError) -> bool:
    return error.code == http.HTTPStatus.TOO_MANY_REQUESTS or _asked_wait_s(error) is not None


def _asked_wait_s(error: urllib.error.HTTPError) -> float | None:
    """From Retry-After, in seconds or as a date, or from GitHub's own headers."""
    after = error.headers.get("Retry-After", "").strip()
    reset = error.headers.get("X-RateLimit-Reset", "")
    if after.isdecimal():
        return float(after)
    if date := parsedate_tz(after):
        return mktime_tz(date) - time.time()
    if error.headers.get("X-RateLimit-Remaining") == "0" and reset.isdecimal():
        return float(reset) - time.time()
    return None


def _wait_out(url: str, error: urllib.error.HTTPError, backoff_s: float | None) -> None:
    asked_s = _asked_wait_s(error)
    if backoff_s is None:
        raise RateLimitError(f"the host still limits our requests (HTTP {error.code})")
    seconds = backoff_s if asked_s is None else max(asked_s, 1.0)
    if seconds > _MAX_WAIT_S:
        raise RateLimitError(f"the host asks us to wait {seconds / 3600:.1f} h (HTTP {error.code})")
    until = datetime.now() + timedelta(seconds=seconds)
    tqdm.write(
        f"{urlsplit(url).hostname} limits requests (HTTP {error.code}). Waiting {seconds:.0f} s, "
        f"until {until:%H:%M:%S}. If you stop, the next fetch resumes.",
        file=sys.stderr,
    )
    time.sleep(seconds)
