"""Starting Spark: embedded, under spark-submit, or inside a session that is already there."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from fractile.cluster.bundle import package_archive
from fractile.cluster.jars import find_jars
from fractile.cluster.java import find_java
from fractile.cluster.options import (
    DELTA_OPTIONS,
    WORKER_OPTIONS,
    driver_variables,
    jars_for,
    machine_options,
)
from fractile.errors import FractileError

_CLASS_PATH = "spark.driver.extraClassPath"


class Session:
    """A Spark session, stopped on closing only if it was started here."""

    def __init__(self, options: Mapping[str, str], log: Path, given: SparkSession | None) -> None:
        self._no_delta: FractileError | None = None
        self._owned = given is None and SparkContext._active_spark_context is None
        self.logs_to_file = self._owned and "PYSPARK_GATEWAY_PORT" not in os.environ
        self._given = given
        if not self._owned:
            self.context = given.sparkContext if given else SparkContext.getOrCreate()
        elif self.logs_to_file:
            self.context = self._embedded(options, log)
        else:
            self.context = _submitted(options)
        self.is_local = str(self.context.master).partition("[")[0] == "local"
        if not (self.is_local and self._owned):
            _ship_package(self.context)

    @cached_property
    def spark(self) -> SparkSession:
        """Spark SQL takes seconds to start, and tasks that read through Arrow need none of it."""
        return self._given or SparkSession.builder.getOrCreate()

    def with_delta(self) -> SparkSession:
        if self._no_delta is not None:
            raise self._no_delta
        if not _has_delta(self.context):
            raise FractileError(
                "This Spark session lacks Delta Lake. Start it with the jars from `fractile jars "
                f"DIR` (--jars) and these options: {DELTA_OPTIONS}; or use `fractile submit`."
            )
        for name, value in DELTA_OPTIONS.items():
            if value not in (self.spark.conf.get(name, "") or ""):
                raise FractileError(f"Start this Spark session with the option {name}={value}.")
        return self.spark

    def close(self) -> None:
        if self._owned:
            vars(self).get("spark", self.context).stop()

    def _embedded(self, options: Mapping[str, str], log: Path) -> SparkContext:
        find_java()
        chosen = machine_options() | dict(options)
        try:
            jars = find_jars(jars_for(chosen))
        except FractileError as error:
            # Reading and writing through Arrow needs no jars, so only their first use fails.
            self._no_delta = error
        else:
            class_path = [*map(str, jars), *filter(None, [chosen.get(_CLASS_PATH)])]
            chosen = DELTA_OPTIONS | chosen | {_CLASS_PATH: os.pathsep.join(class_path)}
            if not chosen["spark.master"].startswith("local"):
                chosen.setdefault("spark.jars", ",".join(map(str, jars)))
        for name, value in driver_variables(chosen["spark.master"]).items():
            os.environ.setdefault(name, value)
        with _output_to(log):
            return SparkContext(conf=SparkConf().setAll(list(chosen.items())))


def _submitted(options: Mapping[str, str]) -> SparkContext:
    """Under spark-submit. Its options were set last, so they win over the project's."""
    SparkContext._ensure_initialized()
    conf = SparkConf()
    for name, value in (WORKER_OPTIONS | dict(options)).items():
        conf.setIfMissing(name, value)
    context = SparkContext(conf=conf)
    context.setLogLevel("WARN")
    delta = DELTA_OPTIONS if _has_delta(context) else {}
    missing = {name: value for name, value in delta.items() if not conf.contains(name)}
    for name, value in missing.items():
        context._jsc.sc().conf().set(name, value)
    return context


def _has_delta(context: SparkContext) -> bool:
    loader = context._jvm.java.lang.Thread.currentThread().getContextClassLoader()  # type: ignore[union-attr]
    return loader.getResource("io/delta/sql/DeltaSparkSessionExtension.class") is not None


def _ship_package(context: SparkContext) -> None:
    archive = package_archive()
    if archive.name not in context._python_includes:  # type: ignore[operator]
        driver_path = list(sys.path)
        context.addPyFile(str(archive))
        sys.path[:] = driver_path


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Point both output streams at a file while the JVM starts, which then keeps them."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with log.open("ab") as file:
        try:
            for stream in saved:
                os.dup2(file.fileno(), stream)
            yield
        finally:
            for stream, original in saved.items():
                os.dup2(original, stream)
                os.close(original)
