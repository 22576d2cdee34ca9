"""Handing a run to ``spark-submit``, with the package, the settings and the jars."""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

from fractile.cluster.bundle import package_archive
from fractile.cluster.installation import Installation, parse_options
from fractile.cluster.jars import Libraries
from fractile.cluster.java import find_java
from fractile.cluster.options import WORKER_OPTIONS, driver_variables, project_options
from fractile.cluster.outcome import DriverOutcome
from fractile.cluster.versions import refuse_if_too_old
from fractile.errors import FractileError, suggestion
from fractile.project.file import SHIPPED_VARIABLE, Project
from fractile.project.scratch import scratch_folder

_FLAGS = ("--verbose", "-v", "--supervise", "--load-spark-defaults")
_LISTS = ("--jars", "--py-files")

# The settings travel inside the driver's program, which reaches the driver in any deploy mode.
_DRIVER = """\
import os
import sys

os.environ[{variable!r}] = {project!r}
from fractile.cli import main
from fractile.cluster.submit import registered_with_yarn

with registered_with_yarn():
    main(["run", *sys.argv[1:]])
"""


@contextmanager
def registered_with_yarn() -> Iterator[None]:
    """Start Spark at once in a driver that runs on YARN, which otherwise starts with a first task.

    YARN counts a driver as failed if it ends without a context, or has none after 100 seconds.
    """
    if "SPARK_YARN_STAGING_DIR" not in os.environ:
        yield
        return
    from pyspark import SparkContext

    # PySpark looks for the package at the submitter's path, though YARN has put it in place.
    warnings.filterwarnings("ignore", r"Failed to add file \[[^]]*/fractile-[^]/]*\.zip\]")
    with SparkContext():
        yield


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
    """Run ``fractile run ARGUMENTS`` under spark-submit, and return the driver's exit status."""
    find_java(Installation.find().version)
    with scratch_folder("submit") as scratch:
        driver = Path(scratch, "fractile_driver.py")
        shipped = json.dumps(project.shipped(), default=str)
        driver.write_text(_DRIVER.format(variable=SHIPPED_VARIABLE, project=shipped), "utf-8")
        command = [*submit_command(project, master, profile, options), str(driver), *arguments]
        environment = driver_variables(master) | dict(os.environ)
        if _setting(command, "spark.submit.deployMode") == "cluster":
            return _run_remotely(master, command, environment)
        return _run_here(command, environment)


def _run_here(command: list[str], environment: dict[str, str]) -> int:
    """A Python in a shipped archive is unpacked only for executors, so the driver keeps its own."""
    python = _setting(command, "spark.pyspark.python") or ""
    shipped = "/" in python and not python.startswith("/")
    if shipped and not _setting(command, "spark.pyspark.driver.python"):
        own = environment.get("PYSPARK_DRIVER_PYTHON", sys.executable)
        command = [command[0], "--conf", f"spark.pyspark.driver.python={own}", *command[1:]]
    return subprocess.run(command, env=environment, check=False).returncode


def _run_remotely(master: str, command: list[str], environment: dict[str, str]) -> int:
    """With the driver on the cluster, pass spark-submit's log on and learn the outcome from it."""
    if master.startswith("spark://"):
        raise FractileError(
            f"{master} is a standalone cluster, on which Spark cannot run a Python driver in "
            "cluster deploy mode. Use --deploy-mode client."
        )
    outcome, pipe = DriverOutcome(), subprocess.PIPE
    with subprocess.Popen(
        command, env=environment, stdout=pipe, stderr=subprocess.STDOUT, errors="replace"
    ) as launcher:
        for line in launcher.stdout or ():
            print(line, end="", file=sys.stderr, flush=True)
            outcome.read(line)
    kubernetes = master.startswith("k8s")
    status, message = launcher.returncode, None
    waits = f"spark.{'kubernetes.submission' if kubernetes else 'yarn.submit'}.waitAppCompletion"
    if not status and str(_setting(command, waits)).lower() == "false":
        message = f"The run was handed over. As {waits} is false, its outcome is not known."
    else:
        status, message = (outcome.on_kubernetes if kubernetes else outcome.on_yarn)(status)
    if message:
        print(f"fractile: {message}", file=sys.stderr)
    return status


def _setting(command: list[str], name: str) -> str | None:
    """A Spark option as spark-submit will find it: on its command line, or in its defaults."""
    file = dict(pairwise(command)).get("--properties-file", "")
    options = Installation.find().defaults if not file or "--load-spark-defaults" in command else {}
    if os.path.isfile(file):
        options |= parse_options(Path(file).read_text("utf-8", "replace"))
    return (options | _as_options(command)).get(name)


def submit_command(
    project: Project, master: str, profile: str | None, options: list[str]
) -> list[str]:
    """Later options win: Fractile's, the profile's, the project's, then the command line's."""
    conf = {"spark.app.name": "fractile", "spark.log.level": "WARN"} | WORKER_OPTIONS
    conf |= _profile(profile) | project_options(project)
    conf.pop("spark.master", None)
    spark, given = Installation.find(), _as_options(options)
    refuse_if_too_old(spark.version)
    libraries = Libraries.of(spark, conf | given)
    if libraries.missing and project.general.storage.io == "spark":
        raise libraries.missing
    if libraries.missing:
        print(f"warning: {libraries.missing}", file=sys.stderr)
    lists = {
        "--jars": list(map(str, libraries.jars)),
        "--py-files": [str(package_archive())],
    }
    for name, key in zip(_LISTS, ("spark.jars", "spark.submit.pyFiles"), strict=True):
        lists[name] += filter(None, [given.get(key), conf.pop(key, spark.defaults.get(key))])
    command, rest = [str(spark.launcher), "--master", master], iter(options)
    command += _as_arguments(conf)
    for option in rest:
        # spark-submit keeps only the last of a repeated option, so these are joined instead.
        if option in _LISTS:
            lists[option].append(next(rest))
        else:
            command.append(option)
    command += _as_arguments(libraries.options)
    joined = {name: ",".join(dict.fromkeys(items)) for name, items in lists.items() if items}
    return command + [word for pair in joined.items() for word in pair]


def _as_arguments(options: dict[str, str]) -> list[str]:
    return [word for name, value in options.items() for word in ("--conf", f"{name}={value}")]


def _as_options(arguments: list[str]) -> dict[str, str]:
    """What spark-submit's arguments say, by the names of the options that they stand for."""
    names = {
        "--deploy-mode": "spark.submit.deployMode",
        "--jars": "spark.jars",
        "--packages": "spark.jars.packages",
        "--driver-class-path": "spark.driver.extraClassPath",
    }
    pairs = list(pairwise(arguments))
    lines = "\n".join(value for flag, value in pairs if flag in ("--conf", "-c"))
    return parse_options(lines) | {names[flag]: value for flag, value in pairs if flag in names}


def _profile(name: str | None) -> dict[str, str]:
    """The options of a profile in ``conf/spark``, or of a file in the same form."""
    if name is None:
        return {}
    entries = (files("fractile.conf") / "spark").iterdir()
    known = {entry.name.removesuffix(".conf"): entry for entry in entries}
    if name not in known and not Path(name).is_file():
        raise FractileError(f"There is no profile or file '{name}'. {suggestion(name, known)}")
    return parse_options((known.get(name) or Path(name)).read_text(encoding="utf-8"))
