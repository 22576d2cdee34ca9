"""What Spark's event log says about a run."""

import json
from collections import Counter, defaultdict
from pathlib import Path


def logging_to(folder: Path) -> str:
    """The section of a project file that keeps a plain event log."""
    folder.mkdir(parents=True)
    options = {"enabled": "true", "dir": folder.as_uri(), "compress": "false"}
    options["rolling.enabled"] = "false"
    return "\n[spark]\n" + "".join(f'"spark.eventLog.{k}" = "{v}"\n' for k, v in options.items())


def summary(folder: Path, warehouse: Path) -> str:
    (log,) = folder.glob("[!.]*")
    jobs, tasks, returned = 0, Counter[int](), Counter[int]()
    busy: dict[int, float] = defaultdict(float)
    for event in map(json.loads, log.read_text().splitlines()):
        jobs += event["Event"] == "SparkListenerJobStart"
        if event["Event"] == "SparkListenerTaskEnd":
            stage, metrics = event["Stage ID"], event["Task Metrics"]
            tasks[stage] += 1
            returned[stage] += metrics["Result Size"]
            busy[stage] += metrics["Executor Run Time"] / 1000
    alone = [stage for stage, count in tasks.items() if count == 1]
    return (
        f"{jobs} Spark jobs in {len(tasks)} stages, {sum(busy.values()):.0f} task-seconds. "
        f"{len(alone)} stages are one task, for {sum(busy[stage] for stage in alone):.1f} s. "
        f"No stage returns more than {max(returned.values()) / 1e6:.1f} MB to the driver. "
        f"{len(list(warehouse.glob('*/_delta_log/*.json')))} Delta commits."
    )
