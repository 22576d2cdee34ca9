import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fractile.cluster.spark import SparkCluster
from support.bench import Bench

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real public files, which are not ours to ship."""
    if not os.environ.get("FRACTILE_DATA"):
        pytest.skip("FRACTILE_DATA does not name the folder of real data files")
    return Path(os.environ["FRACTILE_DATA"]).absolute()


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """One embedded Spark for all the tests of a process."""
    cluster = SparkCluster({"spark.driver.memory": "1g"}, tmp_path_factory.mktemp("spark") / "log")
    yield cluster
    cluster.close()
