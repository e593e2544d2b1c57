"""Tell a downloaded report from a web page, and from one that is cut short."""

import csv
import os
import zipfile
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_BEFORE_TEXT = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte-order marks and space, in any Unicode encoding
_TAIL_BYTES = 16_384
_PROSE_WORDS = 12


def is_a_page(path: Path) -> bool:
    """Whether it is HTML, XML or a service's JSON."""
    with path.open("rb") as file:
        return file.read(4096).lstrip(_BEFORE_TEXT).startswith((b"<", b"{"))


def fault_in(path: Path, name: str, *, measured: bool) -> str | None:
    """`measured` says that the transfer itself was complete. The server's own copy may still not be."""
    with path.open("rb") as file:
        head = file.read(4096)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _TAIL_BYTES, 0))
        tail = file.read()
    if not head.strip(_BEFORE_TEXT):
        whole = False
    elif name.endswith((".zip", ".xlsx")) or head.startswith(b"PK\x03\x04"):
        whole = _zip_is_whole(path)
    elif head.startswith(_OLD_WORKBOOK):
        whole = _workbook_opens(path)
    else:
        return "a file that is cut short" if _ends_within_a_row(tail, measured=measured) else None
    return None if whole else "an empty or damaged file"


def _zip_is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path):  # its list of members comes last
            return True
    except zipfile.BadZipFile:
        return False


def _workbook_opens(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            CalamineWorkbook.from_filelike(file).close()
    except CalamineError:
        return False
    except BaseException as error:  # the parser panics on some damage, and that is no Exception
        if type(error).__name__ != "PanicException":
            raise
        return False
    return True


def _ends_within_a_row(tail: bytes, *, measured: bool) -> bool:
    lines = tail.decode("latin-1").splitlines()
    if tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r")) or len(lines) < 2:
        return False
    separator = "|" if lines[-2].count("|") > lines[-2].count(",") else ","
    before, last = (next(csv.reader([line], delimiter=separator), [""]) for line in lines[-2:])
    is_disclaimer = len(lines[-1].split()) > _PROSE_WORDS and not lines[-1].lstrip('"')[:1].isdigit()
    if is_disclaimer or len(before) <= 1:
        return False
    return not measured or 1 < len(last) < len(before)
