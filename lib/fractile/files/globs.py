"""Globs in which ``{year}`` stands for a year."""

import re

YEAR = "{year}"
WILDCARD = re.compile(r"\{year\}|\*\*/|\*|\?|\[!?[^]/]+\]")


def glob_matcher(pattern: str) -> re.Pattern[str]:
    """A glob as a regular expression that captures the year."""
    wildcards = {
        "**/": "(?:.*/)?",
        "*": "[^/]*?",
        "?": "[^/]",
        YEAR: r"(?P<year>(?:1[89]|2[01])\d\d)",
    }
    parts = []
    for position, token in enumerate(re.split(f"({WILDCARD.pattern})", pattern)):
        if position % 2 == 0:
            parts.append(re.escape(token))
        elif token in wildcards:
            parts.append(wildcards[token])
            if token == YEAR:
                wildcards[YEAR] = "(?P=year)"
        else:
            members = token[1:-1].removeprefix("!").replace("\\", r"\\").replace("[", r"\[")
            parts.append(f"[{'^' * token.startswith('[!')}{members}]")
    return re.compile("".join(parts))


def year_matched(match: re.Match[str]) -> int | None:
    year = match.groupdict().get("year")
    return int(year) if year else None
