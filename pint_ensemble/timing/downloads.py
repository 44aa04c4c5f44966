"""Files that PINT has downloaded before, and failures that are not worth repeating."""

import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

_PATIENCE_S = 30.0
_failed_at: dict[str, float] = {}


def downloaded(urls: Iterable[str]) -> Path | None:
    """The first of these that is in astropy's download cache. Uses no network."""
    from astropy.utils.data import download_file, is_url_in_cache

    # Astropy warns if it has no cache yet.
    with warnings.catch_warnings(action="ignore"), suppress(OSError):
        for url in urls:
            if is_url_in_cache(url):
                return Path(download_file(url, cache=True, sources=[]))
    return None


def attempt(name: str, download: Callable[[], Path | None]) -> Path | None:
    """Try a download, unless it has just failed: every pulsar would wait for the same time-out."""
    if time.monotonic() - _failed_at.get(name, -_PATIENCE_S) < _PATIENCE_S:
        return None
    try:
        return download()
    except (OSError, KeyError, ValueError):
        _failed_at[name] = time.monotonic()
        return None
