"""What the codebooks of the Survey of Consumer Finances say about a variable."""

import gzip
import re

_MARGIN = re.compile(r"X?\d+(\(|\s)")
_CODE = re.compile(r"^(?:X?\d+\S*)?[ \t]+(-?\d+)\.[ \t]+\*?(\S.*)", re.MULTILINE)


class Codebook:
    def __init__(self, path):
        text = gzip.decompress(path.read_bytes()).decode("latin-1").replace("\r", "")
        *_, last = re.finditer(r"(?im)^ *list of variables included", text)
        self._body = text[: last.start()]
        self.public = set(map(int, re.findall(r"\bX(\d+)\b", text[last.end() :])))
        """The variables of the public file, which the codebook lists at its end."""
        self._starts = {}
        early = not re.search(
            r"(?m)^X4113", self._body
        )  # Until 1992, numbers have no X before them.
        heading = (
            r"(?m)^ ?(\d+)(?=\(|\s\s|$)" if early else r"(?m)(?:^|(?<=\(#\d\) ))X(\d+)(?=\(|\s\s|$)"
        )
        for found in re.finditer(heading, self._body):
            self._starts.setdefault(int(found[1]), []).append(found.start())

    def entry(self, number):
        """The text from the variable's question to its code for a question that does not apply."""
        starts = self._starts[number]
        start = next((at for at in starts if self._body[at : at + 8].count("(")), starts[0])
        # Variables that share a question are listed down its margin, so go back to the first.
        while _MARGIN.match(self._body, above := self._body.rfind("\n", 0, start - 1) + 1):
            start = above
        return re.split(r"\s0\.\s+Inap", self._body[start : start + 8000])[0]

    def codes(self, number):
        """Each code of the variable, with the first line of its label."""
        return {int(code): label for code, label in _CODE.findall(self.entry(number))}
