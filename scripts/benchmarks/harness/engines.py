"""Two SQL engines behind the same three calls, each set up as its users would for this machine."""

import os
from pathlib import Path

import duckdb
import pandas as pd
import psutil

_HALF_OF_MEMORY = f"{psutil.virtual_memory().total >> 31}g"


class DuckDB:
    def __init__(self, folder: Path) -> None:
        options = {"temp_directory": str(folder / "spill"), "preserve_insertion_order": "false"}
        self.connection = duckdb.connect(config=dict(options))
        self.connection.execute("SET enable_progress_bar = false")

    def view(self, name: str, folder: Path) -> None:
        sliced = any(folder.glob("year=*"))
        files = self.connection.read_parquet(f"{folder}/**/*.parquet", hive_partitioning=sliced)
        files.create_view(name)

    def save(self, sql: str, folder: Path) -> None:
        folder.parent.mkdir(parents=True, exist_ok=True)
        self.connection.sql(sql).write_parquet(str(folder), per_thread_output=True)

    def query(self, sql: str) -> pd.DataFrame:
        return self.connection.sql(sql).df()


class Spark:
    def __init__(self, folder: Path) -> None:
        from pyspark.sql import SparkSession

        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        options = {
            "spark.driver.memory": _HALF_OF_MEMORY,
            "spark.local.dir": str(folder / "spill"),
            "spark.log.level": "ERROR",
            "spark.sql.autoBroadcastJoinThreshold": "128m",
            "spark.sql.shuffle.partitions": "32",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
        }
        self._spark = (
            SparkSession.builder.master("local[*]").config(map=dict(options)).getOrCreate()
        )
        self._spark.range(1000).selectExpr("sum(id)").collect()

    def view(self, name: str, folder: Path) -> None:
        partitions = [str(each) for each in folder.glob("*=*")] or [str(folder)]
        files = self._spark.read.option("basePath", str(folder)).parquet(*partitions)
        files.createOrReplaceTempView(name)

    def save(self, sql: str, folder: Path) -> None:
        self._spark.sql(sql).write.parquet(str(folder))

    def query(self, sql: str) -> pd.DataFrame:
        return self._spark.sql(sql).toPandas()


Engine = DuckDB | Spark
