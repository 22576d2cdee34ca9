"""The Spark options that Fractile sets. A project's ``[spark]`` section overrides each."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import psutil

from fractile.cluster.environment import driver_environment
from fractile.project.file import Project
from fractile.project.locations import passing_folder, scheme

EXTENSIONS, CATALOG = "spark.sql.extensions", "spark.sql.catalog.spark_catalog"
DELTA_OPTIONS = {
    EXTENSIONS: "io.delta.sql.DeltaSparkSessionExtension",
    CATALOG: "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
# Spark gives every core a task, so a task's own libraries must not start a thread per core too.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
# Each task needs arrays like the last one's. Memory that went back to the system costs page faults.
_KEEP_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(512 << 20),
    "MIMALLOC_PURGE_DELAY": "2000",
}
WORKER_OPTIONS = {f"spark.executorEnv.{k}": v for k, v in (_ONE_THREAD | _KEEP_MEMORY).items()}
_S3_CONNECTOR = "spark.fractile.s3a"
_SYNC_LOG_LEVEL = "spark.executor.syncLogLevel.enabled"
_DRIVER_VARIABLES = ("spark.yarn.appMasterEnv", "spark.kubernetes.driverEnv")
FOR_STARTING = ("spark.master", "spark.remote", _S3_CONNECTOR, _SYNC_LOG_LEVEL, *_DRIVER_VARIABLES)
"""How the names of those options begin that only help Fractile to start a Spark."""


def worker_count() -> int:
    """One for each core of this machine that has 2 GB of memory to itself."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, psutil.virtual_memory().total >> 31))


def worker_variables() -> dict[str, str]:
    """The environment of a worker on this machine."""
    return _ONE_THREAD | _KEEP_MEMORY | _sorting_variables()


def machine_options() -> dict[str, str]:
    """Local Spark, sized to this machine. Rows live in the Python workers, so the heap is small."""
    workers, memory_mb = worker_count(), psutil.virtual_memory().total >> 20
    return {f"spark.executorEnv.{name}": value for name, value in worker_variables().items()} | {
        "spark.app.name": "fractile",
        "spark.master": f"local[{workers}]",
        "spark.driver.memory": f"{max(1024, min(memory_mb // 8, 16384))}m",
        "spark.driver.maxResultSize": "0",
        # Over TCP, each task waits for a delayed acknowledgement.
        "spark.python.unix.domain.socket.enabled": str(sys.platform == "linux").lower(),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(2 * workers),
        "spark.sql.warehouse.dir": str(passing_folder() / "tables"),
        "spark.databricks.delta.snapshotPartitions": "1",
    }


def _sorting_variables() -> dict[str, str]:
    """On AMD's Zen 4, NumPy sorts three times as fast without AVX-512."""
    cpus = Path("/proc/cpuinfo")
    if not (cpus.exists() and re.search(r"AuthenticAMD\ncpu family\s*: 25\n", cpus.read_text())):
        return {}
    found = np.show_config("dicts").get("SIMD Extensions", {}).get("found", [])
    wide = " ".join(name for name in found if name.startswith(("AVX512", "X86_V4")))
    return {"NPY_DISABLE_CPU_FEATURES": wide} if wide else {}


def driver_variables(master: str) -> dict[str, str]:
    """Defaults for the driver's environment. Under a master on loopback, it listens only there."""
    on_loopback = re.fullmatch(r"local.*|spark://(localhost|127(\.\d+){3}):\d+", master)
    address = {"SPARK_LOCAL_IP": "127.0.0.1"} if on_loopback else {}
    return {"PYSPARK_PYTHON": sys.executable} | address


def project_options(project: Project) -> dict[str, str]:
    """The project's own options, on top of those that its warehouse's location calls for."""
    on_s3 = scheme(project.warehouse).startswith("s3")
    # Spark reads the raw tables for a query, whichever back end wrote them.
    queries = project.has_queries
    connector = queries or project.general.storage.io == "spark"
    # Executors must fall silent with the driver while a query runs, or they would log its values.
    quiet = {_SYNC_LOG_LEVEL: "true"} if queries else {}
    return (
        (_s3_options(connector) if on_s3 else {}) | _remote_driver() | quiet | project.spark_options
    )


def _remote_driver() -> dict[str, str]:
    """A driver in cluster mode does not inherit the environment of spark-submit."""
    return {
        f"{prefix}.{name}": value
        for prefix in _DRIVER_VARIABLES
        for name, value in driver_environment().items()
    }


def _s3_options(connector: bool) -> dict[str, str]:
    """Tell Hadoop what the environment tells Arrow. Credentials are never copied into options."""
    options, variables = {_S3_CONNECTOR: str(connector).lower()}, driver_environment()
    if endpoint := variables.get("AWS_ENDPOINT_URL"):
        options["spark.hadoop.fs.s3a.endpoint"] = endpoint
        options["spark.hadoop.fs.s3a.path.style.access"] = "true"
    if region := variables.get("AWS_REGION") or variables.get("AWS_DEFAULT_REGION"):
        options["spark.hadoop.fs.s3a.endpoint.region"] = region
    return options


def needs_s3_connector(options: Mapping[str, str]) -> bool:
    return options.get(_S3_CONNECTOR) == "true"


def with_delta_options(options: Mapping[str, str]) -> dict[str, str]:
    """The options that switch Delta on, and keep the extensions and catalog that are named."""
    extensions = [*options.get(EXTENSIONS, "").split(","), DELTA_OPTIONS[EXTENSIONS]]
    return {
        EXTENSIONS: ",".join(dict.fromkeys(filter(None, map(str.strip, extensions)))),
        CATALOG: options.get(CATALOG) or DELTA_OPTIONS[CATALOG],
    }
