"""Finding the files that a source names, on disk, in object storage or on the web."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path

from pyarrow.fs import FileSelector, FileType

from fractile.errors import FractileError
from fractile.files.globs import WILDCARD, YEAR, glob_matcher, year_matched
from fractile.locations import filesystem
from fractile.readers.base import Source, SourceFile
from fractile.readers.download import cached_path, fetch, without_secrets

_HIDDEN = (".", "~$", "_SUCCESS", "_metadata", "_common_metadata", "_committed", "_started")


def find_files(
    source: Source, folder: Path, cache: Path, *, download: bool, refresh: bool
) -> list[SourceFile]:
    """The source's files, by name. Without ``download``, addresses count only if cached."""
    files: dict[str, SourceFile] = {}
    for pattern in source.path:
        found = (
            _in_storage(pattern, source) if "://" in pattern else _on_disk(pattern, folder, source)
        )
        files |= {file.location: file for file in found}
    for url in source.url:
        path = cached_path(url, cache)
        if download and (refresh or not path.exists()):
            fetch(url, path)
        if path.exists():
            files[str(path)] = _local(path, without_secrets(url), None, source)
    return sorted(files.values(), key=lambda file: file.name)


def _local(path: Path, name: str, year: int | None, source: Source) -> SourceFile:
    status = path.stat()
    return SourceFile(os.path.abspath(path), name, status.st_size, status.st_mtime_ns, year, source)


def _on_disk(pattern: str, folder: Path, source: Source) -> Iterator[SourceFile]:
    pattern = os.path.expanduser(pattern.replace("\\", "/"))
    if (folder / pattern).is_file():  # Even if its name has brackets.
        yield _local(folder / pattern, pattern, None, source)
        return
    pattern = os.path.normpath(pattern).replace(os.sep, "/")
    if (folder / pattern).is_dir():
        pattern = f"{glob.escape(pattern)}/*"
    matcher = glob_matcher(pattern)
    for found in glob.glob(pattern.replace(YEAR, "[0-9]" * 4), root_dir=folder, recursive=True):
        name = found.replace(os.sep, "/")
        match = matcher.fullmatch(name)
        if match and (folder / name).is_file() and not Path(name).name.startswith(_HIDDEN):
            yield _local(folder / name, name, year_matched(match), source)


def _in_storage(pattern: str, source: Source) -> Iterator[SourceFile]:
    wildcard = WILDCARD.search(pattern)
    base, _, rest = pattern[: wildcard.start() if wildcard else None].rpartition("/")
    rest = pattern[len(base) + 1 :] or "*"
    matcher = glob_matcher(rest)
    try:
        storage, root = filesystem(base)
        selector = FileSelector(root, allow_not_found=True, recursive="/" in rest)
        entries = storage.get_file_info(selector)
    except OSError as error:
        raise FractileError(
            f"{pattern}: the storage cannot be listed ({error}). Check the address and credentials."
        ) from None
    for entry in entries:
        relative = entry.path.removeprefix(root).lstrip("/")
        match = matcher.fullmatch(relative)
        if match and entry.type == FileType.File and not entry.base_name.startswith(_HIDDEN):
            url = f"{base}/{relative}"
            yield SourceFile(url, url, entry.size, entry.mtime_ns or 0, year_matched(match), source)
