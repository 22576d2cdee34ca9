"""The job files that the project file names under ``jobs``."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from fractile.errors import FractileError


def job_files(patterns: Sequence[str], folder: Path) -> dict[str, str | FractileError]:
    """The text of each file, or why there is none, by its path from the project's folder."""
    found: dict[str, str | FractileError] = {}
    for pattern in patterns:
        path = os.path.expanduser(pattern)
        is_file = os.path.isfile(folder / path)
        names = [path] if is_file else sorted(glob.glob(path, root_dir=folder, recursive=True))
        if not (names := [name for name in names if os.path.isfile(folder / name)]):
            found[_tidy(pattern)] = FractileError(
                f"There is no job file {pattern} in {folder}. Correct its name under `jobs` in "
                "the project file, or take it out there."
            )
        found |= {_tidy(name): _text(name, folder) for name in names}
    return found


def _tidy(name: str) -> str:
    return Path(os.path.normpath(name)).as_posix()


def _text(name: str, folder: Path) -> str | FractileError:
    try:
        return (folder / name).read_text("utf-8-sig")
    except UnicodeDecodeError:
        return FractileError(f"{name} is not UTF-8 text. Save it again as UTF-8.")
    except OSError as error:
        return FractileError(f"{name} cannot be read: {error.strerror}. Check your rights to it.")
