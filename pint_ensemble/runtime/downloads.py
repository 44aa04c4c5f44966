"""Files in astropy's download cache, which PINT shares, and downloads that are tried once."""

import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

_PATIENCE_S = 30.0
_tried: dict[str, tuple[float, Path | None]] = {}


def downloaded(urls: Iterable[str]) -> Path | None:
    """The first of these that is in astropy's download cache. Uses no network."""
    from astropy.utils.data import download_file, is_url_in_cache

    # Astropy warns if it has no cache yet.
    with warnings.catch_warnings(action="ignore"), suppress(OSError):
        for url in urls:
            if is_url_in_cache(url):
                return Path(download_file(url, cache=True, sources=[]))
    return None


def downloads_under(prefix: str) -> dict[str, Path]:
    """All files in that cache whose addresses start so, in order of address."""
    from astropy.utils.data import cache_contents

    with warnings.catch_warnings(action="ignore"), suppress(OSError):
        contents = cache_contents()
        return {url: Path(contents[url]) for url in sorted(contents) if url.startswith(prefix)}
    return {}


def attempt(name: str, download: Callable[[], Path | None]) -> Path | None:
    """Try a download, unless that was just done: every pulsar would wait for the same outcome."""
    when, path = _tried.get(name, (-_PATIENCE_S, None))
    if time.monotonic() - when >= _PATIENCE_S or (path and not path.exists()):
        try:
            path = download()
        except (OSError, KeyError, ValueError):
            path = None
        _tried[name] = time.monotonic(), path
    return path
