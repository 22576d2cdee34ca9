"""Downloads, with progress, retries and a cache."""

import filecmp
import hashlib
import os
import re
from http import HTTPStatus
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from time import sleep
from typing import IO
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit

from fractile import __version__
from fractile.errors import FractileError
from fractile.inputs.files import Member
from fractile.project.locations import create_closed
from fractile.project.scratch import scratch_folder

PAUSES = (1, 4, 15)
"""Seconds before each further attempt."""
LONGEST_PAUSE = 120
TIMEOUT = 60
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_HEAD_BYTES = 2**20
_PRELUDE = re.compile(rb"(?:\s|\xef\xbb\xbf|\xff\xfe|\xfe\xff|<\?.*?>|<!--.*?(?:-->|\Z))*+", re.S)
_WEB_PAGE = re.compile(
    rb"<(?:!doctype\s+html|(?:html|head|body|meta|title|script|style|link|div|span|center|iframe"
    rb"|form|pre|br|h[1-6]|[abp])[\s/>])",
    re.I,
)
_BY_HAND = "Check the address, or download the file in a browser and name it under `path`."


def cached_path(url: str, cache: Path) -> Path:
    """Where a download is kept. The server has no say in it."""
    stem = re.sub(r"[^\w.-]", "_", urlsplit(url).path.rpartition("/")[2], flags=re.ASCII)[-60:]
    return cache / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}-{stem}"


def without_secrets(url: str) -> str:
    """The address as it may be shown and recorded."""
    url = re.sub(r"(?<=://)[^/@]*@", "", url)
    return re.sub(r"(?i)([?&][^=&]*(?:key|token|signature|secret|sig|userid)=)[^&]*", r"\1…", url)


def fetch(url: str, path: Path) -> None:
    """Download to ``path``, which changes only if the new copy is whole and differs from it."""
    create_closed(path.parent)
    with scratch_folder("download", path.parent) as scratch:
        partial = Path(scratch, "download")
        _fetch_with_retries(url, partial)
        if sent := _instead_of_data(partial, without_secrets(url)):
            raise FractileError(f"{without_secrets(url)}: the server sent {sent}. {_BY_HAND}")
        if not (path.exists() and filecmp.cmp(partial, path, shallow=False)):
            partial.replace(path)


def _instead_of_data(path: Path, name: str) -> str | None:
    """What the file is, if it is plainly not data. Some servers compress their error pages."""
    head = Member(str(path), name, path.stat().st_size, packed=True).head(_HEAD_BYTES)
    # Without their zero bytes, the tags of UTF-16 and UTF-32 are those of ASCII.
    text = head.replace(b"\0", b"")
    start = prelude.end() if (prelude := _PRELUDE.match(text)) else 0
    if start == len(text):
        return "a web page" if b"<" in text else "nothing"
    return "a web page" if _WEB_PAGE.match(text, start) else None


def _fetch_with_retries(url: str, path: Path) -> None:
    for pause in (*PAUSES, None):
        try:
            with path.open("wb") as stream:
                return _copy(url, stream)
        except HTTPError as error:
            cause = f"the server answered {error.code} {error.reason}"
            asked = error.headers.get("Retry-After", "")
            if error.code == HTTPStatus.FORBIDDEN:
                cause += " (some publishers want your e-mail address: set FRACTILE_CONTACT)"
            if error.code not in _PASSING:
                break
            if pause is not None and asked.isdecimal():
                pause = max(pause, min(int(asked), LONGEST_PAUSE))
        except IncompleteRead:
            cause = "the download broke off"
        except (OSError, HTTPException, ValueError) as error:
            cause = f"no connection ({getattr(error, 'reason', type(error).__name__)})"
        if pause is not None:
            sleep(pause)
    raise FractileError(f"{without_secrets(url)}: {cause}. {_BY_HAND}")


def _copy(url: str, stream: IO[bytes]) -> None:
    from urllib.request import Request, urlopen

    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

    address = quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    contact = os.environ.get("FRACTILE_CONTACT")
    agent = f"fractile/{__version__} ({contact})" if contact else f"fractile/{__version__}"
    request = Request(address, headers={"User-Agent": agent})
    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
    with (
        urlopen(request, timeout=TIMEOUT) as response,
        Progress(*columns, console=Console(stderr=True)) as progress,
    ):
        size = int(response.headers.get("Content-Length") or 0)
        task = progress.add_task(without_secrets(url).rpartition("/")[2][:50], total=size or None)
        while block := response.read(2**16):
            stream.write(block)
            progress.advance(task, len(block))
        if stream.tell() < size:
            raise IncompleteRead(b"")
