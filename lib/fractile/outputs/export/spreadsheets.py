"""Keeping text as text in a file that a spreadsheet may open."""

FORMULA_START = r"^([=+\-@\t\r])"
"""A spreadsheet would run a CSV cell that starts so. An apostrophe in front makes it text."""

NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$"
"""Such text starts like a formula, but is only a number, and stays as it is."""
