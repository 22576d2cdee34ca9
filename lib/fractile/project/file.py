"""Reading ``fractile.toml``. The jobs' own sections are checked where the jobs are known."""

import os
import socket
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from fractile.errors import FractileError
from fractile.project.disclosure import Disclosure
from fractile.project.job_files import job_files
from fractile.project.locations import resolve, scheme
from fractile.project.named_files import named_files
from fractile.project.settings import Settings, validated
from fractile.project.survey import Survey

FILE_NAME = "fractile.toml"
SHIPPED_VARIABLE = "FRACTILE_SHIPPED_PROJECT"
"""Holds the project on a driver that `fractile submit` started, which may not see the file."""


class Storage(Settings):
    """How the warehouse is read and written."""

    io: Literal["arrow", "spark"] = "arrow"
    """`arrow` is faster; `spark` is for storage that only Hadoop's connectors can open."""
    buckets: int | None = Field(None, ge=1, le=65536)
    """Hash buckets a year, fixed at the first load. By default one per 64 MB of a year's files."""


class General(Settings):
    """What holds for the whole project."""

    warehouse: str = "warehouse"
    """A folder, relative to the project file, or a URL such as `s3://bucket/warehouse`."""
    synthetic: bool = False
    """The data is synthetic, and reports and exports say so."""
    engine: Literal["spark", "local"] = "spark"
    """`local` runs the tasks in processes on this machine, and needs no Java."""
    jobs: list[str] = Field(default_factory=list)
    """Files with [jobs of your own](own-jobs.md), relative to the project file. Globs work too."""
    storage: Storage = Storage()
    disclosure: Disclosure = Disclosure()
    survey: Survey = Survey()
    spark: dict[str, Any] = Field(default_factory=dict)
    """Spark options by their own names, such as `"spark.driver.memory" = "8g"`."""


@dataclass(frozen=True)
class Project:
    file: Path
    general: General
    warehouse: str
    sections: dict[str, Any]
    """The rest of the file, not yet checked."""
    files: dict[str, str] = field(default_factory=dict)
    """The text of the files that settings name, if they came with the project from elsewhere."""
    shipped_jobs: dict[str, str | FractileError] | None = None
    """The job files, if they came with the project from elsewhere."""

    @classmethod
    def load(cls, location: str | Path, warehouse: str | None = None) -> "Project":
        """From a project file or its folder. ``warehouse`` overrides the file's."""
        file = Path(location).expanduser().absolute()
        file = file / FILE_NAME if file.is_dir() else file
        return cls.parse(_document(file), file, warehouse)

    @classmethod
    def parse(cls, document: dict[str, Any], file: Path | str, warehouse: str | None) -> "Project":
        file = Path(file)
        own = {key: value for key, value in document.items() if key in General.model_fields}
        problems: list[str] = []
        general = validated(General, own, "", file.parent, problems)
        if not problems and general.engine == "local" and general.storage.io == "spark":
            problems.append('engine = "local" has no Spark for io = "spark". Remove one of them.')
        refuse(file, problems)
        location = (
            resolve(warehouse, Path.cwd()) if warehouse else resolve(general.warehouse, file.parent)
        )
        return cls(file, general, location, {k: v for k, v in document.items() if k not in own})

    def shipped(self) -> dict[str, Any]:
        """The arguments from which ``received`` rebuilds this project elsewhere."""
        document = self.sections | self.general.model_dump(exclude={"spark"})
        path = Path(self.warehouse)
        folders = [] if scheme(self.warehouse) else [path, *path.parents]
        jobs = self.job_files()
        return {
            "document": document,
            "file": self.file,
            "warehouse": self.warehouse,
            "files": named_files(self.sections, self.folder),
            "landmark": next(filter(os.path.isdir, folders), None),
            "jobs": {name: text for name, text in jobs.items() if isinstance(text, str)},
            "unread": {name: str(why) for name, why in jobs.items() if not isinstance(why, str)},
        }

    @classmethod
    def received(
        cls,
        document: dict[str, Any],
        file: str,
        warehouse: str,
        files: dict[str, str],
        landmark: str | None,
        jobs: dict[str, str],
        unread: dict[str, str],
    ) -> "Project":
        """The ``landmark`` is the nearest folder to the warehouse that the sender had. A driver
        that lacks it would make the warehouse on a disk of its own, and lose it."""
        if landmark and not os.path.isdir(landmark):
            raise FractileError(
                f"The driver, on {socket.gethostname()}, does not see {landmark}, where the "
                "warehouse belongs. Put the warehouse on storage that every machine of the cluster "
                "shares, or name a URL such as s3://bucket/warehouse with --warehouse."
            )
        own = jobs | {name: FractileError(why) for name, why in unread.items()}
        return replace(cls.parse(document, file, warehouse), files=files, shipped_jobs=own)

    def job_files(self) -> dict[str, str | FractileError]:
        """The text of each job file of the user's own, or why there is none."""
        if self.shipped_jobs is not None:
            return self.shipped_jobs
        return job_files(self.general.jobs, self.folder)

    @property
    def folder(self) -> Path:
        return self.file.parent

    @property
    def has_queries(self) -> bool:
        sources = self.sections.get("source", ())
        return any(isinstance(source, dict) and "query" in source for source in sources)

    @property
    def spark_options(self) -> dict[str, str]:
        return _flattened(self.general.spark)


def refuse(file: Path, problems: list[str]) -> None:
    if problems:
        raise FractileError("\n  ".join([f"{file} cannot be used:", *problems]))


def _document(file: Path) -> dict[str, Any]:
    try:
        content = file.read_bytes()
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except FileNotFoundError:
        raise FractileError(
            f"There is no project file {file}. Name one with --project, write one with "
            "`fractile init`, or try `fractile demo`."
        ) from None
    except UnicodeDecodeError:
        raise FractileError(f"{file} is not UTF-8 text. Save it again as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise FractileError(
            f"{file} is not valid TOML: {error}. Put text in quotes, and a path that has "
            "backslashes in single quotes."
        ) from None


def _flattened(options: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """TOML reads an unquoted ``spark.driver.memory`` as nested tables."""
    flat: dict[str, str] = {}
    for key, value in options.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            name = f"spark.{(prefix + key).removeprefix('spark.')}"
            flat[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat
