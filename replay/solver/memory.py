"""Give freed memory back to the system, between steps that each take much of it."""

import ctypes
import sys

# glibc keeps freed blocks that lie between live ones, and HiGHS leaves many as its arrays grow.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back() -> None:
    if _trim:
        _trim(0)
