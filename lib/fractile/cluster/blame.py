"""An error in a job file of the user's own, as a message that holds no household's values."""

import os
import re
from traceback import walk_tb
from types import FrameType

from fractile.errors import FractileError

OWN_MODULE = "fractile_own_jobs_"
"""How the name of such a file's module begins. It ends with a colon and the file's name, which a
pickled function would otherwise lose."""

REMEDY = "Correct the file, and run again."
_WITHHELD = "Its message may quote a household's values; FRACTILE_DEBUG=1 shows it."
_ABOUT_CODE = (NameError, AttributeError, ImportError, OSError, MemoryError)
_ABOUT_NAMES = re.compile(
    r"""'?Field "\w+" does not exist in schema'?"""
    r"""|[\w.<>]+\(\) (missing|takes|got an unexpected) .*"""
    r"|(integer |float )?division (or modulo )?by zero|A (Spark )?task failed\..*",
    re.DOTALL,
)


class Blamed(FractileError):
    """Its message already names a place in the user's file."""


def own_place(error: BaseException) -> str | None:
    """The last line of the user's own code that the error passed through."""
    places = [
        f"{_module(frame).partition(':')[2]}, line {line}"
        for frame, line in walk_tb(error.__traceback__)
        if _module(frame).startswith(OWN_MODULE)
    ]
    return places[-1] if places else None


def blamed(error: BaseException, otherwise: str) -> Blamed:
    """``otherwise`` is the place to name if the error passed through no line of the user's."""
    if isinstance(error, Blamed):
        return error
    place, kind = own_place(error) or otherwise, type(error).__name__
    if isinstance(error, FractileError):
        return Blamed(f"{place}: {error}")
    if _is_harmless(error) or os.environ.get("FRACTILE_DEBUG"):
        return Blamed(f"{place}: {kind}: {str(error).rstrip('.')}. {REMEDY}")
    return Blamed(f"{place}: {kind}. {_WITHHELD} {REMEDY}")


def _is_harmless(error: BaseException) -> bool:
    """Whether the message is known to speak of the code, and not of the data."""
    if isinstance(error, _ABOUT_CODE) or _ABOUT_NAMES.fullmatch(str(error)):
        return True
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    checks = ("fractile.warehouse.rows", "fractile.warehouse.staging", "fractile.pipeline.step")
    if type(error) is ValueError and frames and _module(frames[-1]) in checks:
        return True
    written = [text for frame in frames for text in frame.f_code.co_consts if isinstance(text, str)]
    return bool(error.args) and all(isinstance(a, str) and a in written for a in error.args)


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")
