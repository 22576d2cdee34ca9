"""The job files that the manual prints."""

import re

from support.registry import CHECKOUT

_PAGE = (CHECKOUT / "docs" / "own-jobs.md").read_text()
SETTING = re.search(r"^```toml\n(.*?)^```", _PAGE, re.DOTALL | re.MULTILINE)[1]
DEBTORS, BURDENS, SAVERS = re.findall(r"^```python\n(.*?)^```", _PAGE, re.DOTALL | re.MULTILINE)


def write_jobs(folder, **texts):
    (folder / "jobs").mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / "jobs" / f"{name}.py").write_text(text)
