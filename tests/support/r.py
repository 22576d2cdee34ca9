"""R's packages for surveys, as an independent answer."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest

_LACKS_PACKAGES = 77
_START = f"""
for (package in c("survey", "mitools", "laeken"))
  if (!nzchar(system.file(package = package))) {{
    cat(package)
    quit(status = {_LACKS_PACKAGES})
  }}
suppressPackageStartupMessages({{library(survey); library(mitools)}})
"""
_READ = '{0} <- read.csv("{0}.csv", check.names = FALSE, na.strings = "")\n'
_END = """
result <- as.data.frame(result)
result[] <- lapply(result, function(column)
  if (is.double(column)) ifelse(is.na(column), NA, sprintf("%.17g", column)) else column)
write.csv(result, "result.out", row.names = FALSE)
"""


def run_r(program: str, **frames: pd.DataFrame) -> pd.DataFrame:
    """The data frame that a program leaves in ``result``. Skips the test without R.

    The program has each frame under its keyword's name, and numbers pass both ways at full
    precision. ``survey`` and ``mitools`` are attached, and ``laeken::`` is at hand.
    """
    if not shutil.which("Rscript"):
        pytest.skip("needs Rscript, with R's packages survey, mitools and laeken")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, frame in frames.items():
            truths = {c: frame[c].map({True: "TRUE", False: "FALSE"}) for c in _flags(frame)}
            frame.assign(**truths).to_csv(folder / f"{key}.csv", index=False, float_format="%.17g")
        reads = "".join(_READ.format(key) for key in frames)
        (folder / "program.R").write_text(_START + reads + program + _END)
        command = ["Rscript", "--no-init-file", "program.R"]
        ran = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if ran.returncode == _LACKS_PACKAGES:
            pytest.skip(f"needs R's package {ran.stdout}")
        assert ran.returncode == 0, f"R failed:\n{ran.stdout}{ran.stderr}"
        return pd.read_csv(
            folder / "result.out", float_precision="round_trip", skip_blank_lines=False
        )


def _flags(frame):
    return frame.select_dtypes(["bool", "boolean"]).columns
