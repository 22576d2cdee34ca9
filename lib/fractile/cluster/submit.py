"""Handing a run to ``spark-submit``, with the package, the settings and the jars."""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from fractile.cluster.bundle import package_archive
from fractile.cluster.jars import find_jars, spark_home
from fractile.cluster.java import find_java
from fractile.cluster.options import DELTA_OPTIONS, driver_variables, jars_for, project_options
from fractile.errors import FractileError, suggestion
from fractile.project.file import SHIPPED_VARIABLE, Project

_FLAGS = ("--verbose", "-v", "--supervise", "--load-spark-defaults")
_LISTS = ("--jars", "--py-files")

# The settings travel inside the driver's program, which reaches the driver in any deploy mode.
_DRIVER = """\
import os
import sys

os.environ[{variable!r}] = {project!r}
from fractile.cli import main

main(["run", *sys.argv[1:]])
"""


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Job names, and options for spark-submit. All but a few of its options take a value."""
    jobs, options, rest = [], [], iter(arguments)
    for argument in rest:
        if not argument.startswith("-"):
            jobs.append(argument)
        elif argument in _FLAGS:
            options.append(argument)
        elif "=" in argument:
            options += argument.split("=", 1)
        elif (value := next(rest, None)) is not None:
            options += [argument, value]
        else:
            raise FractileError(f"The spark-submit option {argument} needs a value.")
    return jobs, options


def submit_run(
    project: Project, master: str, profile: str | None, options: list[str], arguments: list[str]
) -> int:
    """Run ``fractile run ARGUMENTS`` under spark-submit, and return its exit status."""
    find_java()
    with tempfile.TemporaryDirectory(prefix="fractile-submit-") as scratch:
        driver = Path(scratch, "fractile_driver.py")
        shipped = json.dumps(project.shipped(), default=str)
        driver.write_text(_DRIVER.format(variable=SHIPPED_VARIABLE, project=shipped), "utf-8")
        command = [*submit_command(project, master, profile, options), str(driver), *arguments]
        environment = driver_variables(master) | dict(os.environ)
        return subprocess.run(command, env=environment, check=False).returncode


def submit_command(
    project: Project, master: str, profile: str | None, options: list[str]
) -> list[str]:
    """Later options win: Fractile's, the profile's, the project's, then the command line's."""
    conf = {"spark.app.name": "fractile", "spark.log.level": "WARN"} | DELTA_OPTIONS
    conf |= _profile(profile) | project_options(project)
    conf.pop("spark.master", None)
    lists = {
        "--jars": list(map(str, find_jars(jars_for(conf)))),
        "--py-files": [str(package_archive())],
    }
    for name, key in zip(_LISTS, ("spark.jars", "spark.submit.pyFiles"), strict=True):
        lists[name] += filter(None, [conf.pop(key, None)])
    home = Path(os.environ.get("SPARK_HOME") or spark_home())
    command, rest = [str(home / "bin" / "spark-submit"), "--master", master], iter(options)
    command += [word for name, value in conf.items() for word in ("--conf", f"{name}={value}")]
    for option in rest:
        # spark-submit keeps only the last of a repeated option, so these are joined instead.
        if option in _LISTS:
            lists[option].append(next(rest))
        else:
            command.append(option)
    return command + [word for name, items in lists.items() for word in (name, ",".join(items))]


def _profile(name: str | None) -> dict[str, str]:
    """The options of a profile in ``conf/spark``, or of a file in the same form."""
    if name is None:
        return {}
    entries = (files("fractile.conf") / "spark").iterdir()
    known = {entry.name.removesuffix(".conf"): entry for entry in entries}
    if name not in known and not Path(name).is_file():
        raise FractileError(f"There is no profile or file '{name}'. {suggestion(name, known)}")
    lines = (known.get(name) or Path(name)).read_text(encoding="utf-8").splitlines()
    pairs = [re.split(r"\s*[=\s]\s*", line.strip(), maxsplit=1) for line in lines]
    return {pair[0]: pair[1] for pair in pairs if len(pair) == 2 and not pair[0].startswith("#")}
