"""Finding a Java that Spark can run on."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from fractile.errors import FractileError

OLDEST_JAVA = 17


def find_java() -> tuple[str, int]:
    """The ``java`` that Spark's launcher will use, and its major version."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    need = f"Fractile needs Java {OLDEST_JAVA} or newer"
    remedy = "install one (such as openjdk-17-jre-headless) and point JAVA_HOME at it."
    if java is None:
        place = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise FractileError(f"{need} and found none {place}: {remedy}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    # Java 8 calls itself 1.8.
    found = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    if found is None:
        raise FractileError(f"{need}, but {java} does not start: {remedy}")
    if (version := int(found[1])) < OLDEST_JAVA:
        raise FractileError(f"{need}, but {java} is Java {version}: {remedy}")
    return java, version
