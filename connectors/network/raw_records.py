"""The records of a PSS/E RAW file, found by the order of its sections and never by their comments."""

import re
from collections import defaultdict
from dataclasses import dataclass

from replay.errors import InputError

_VERSIONS = range(32, 36)
_SYSTEM_WIDE, _SWITCHES = "system-wide", "system switching device"
_PARSED = (_SYSTEM_WIDE, "bus", "load", "fixed shunt", "generator", "branch", _SWITCHES, "transformer")
_LATER = (
    "area",
    "two-terminal dc",
    "vsc dc",
    "impedance correction",
    "multi-terminal dc",
    "multi-section line",
    "zone",
    "inter-area transfer",
    "owner",
    "facts",
)
# How many of a record's first fields name it: its buses and its id.
_NAME_FIELDS = {
    **dict.fromkeys(("bus", "two-terminal dc", "vsc dc"), 1),
    **dict.fromkeys(("load", "fixed shunt", "generator"), 2),
    **{"branch": 3, _SWITCHES: 3, "transformer": 4},
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|(/.*)|([^\s,/]*))\s*,?""")


@dataclass(frozen=True)
class Record:
    file: str
    row: int
    lines: list[list[str]]

    def text(self, field: int, default: str = "", line: int = 0) -> str:
        fields = self.lines[line]
        return (fields[field] if field < len(fields) else "") or default

    def number(self, field: int, default: float = 0, line: int = 0) -> float:
        text = self.text(field, str(default), line)
        try:
            return float(text)
        except ValueError:
            raise InputError(
                f"{self.file}, line {self.row + line}: field {field + 1} is '{text}', not a number. "
                "Correct it, and check that the version in the first line is the file's own."
            ) from None

    def bus(self, field: int, line: int = 0) -> str:
        """A minus sign on a bus only marks the metered end."""
        return str(abs(int(self.number(field, line=line))))


@dataclass(frozen=True)
class RawFile:
    version: int
    records: dict[str, list[Record]]
    # The file up to its last transformer, line for line, with the section comments that the parser needs.
    standard_text: str
    repeats: list[tuple[Record, Record]]  # each record that was passed over, after the one that it repeats


def split_raw(text: str, file: str) -> RawFile:
    lines = text.replace("\x1a", "").split("\n")
    header = next((at for at, line in enumerate(lines) if _is_data(line)), 0)
    version = _version(Record(file, header + 1, [_fields(lines[header])]))
    data = [(at, _fields(line)) for at, line in enumerate(lines) if at > header + 2 and _is_data(line)]
    absent = {_SYSTEM_WIDE, _SWITCHES} if version < 34 else set()
    if data and data[0][1][0].isdigit() and data[0][1][0] != "0":
        absent.add(_SYSTEM_WIDE)
    sections = [name for name in (*_PARSED, *_LATER) if name not in absent]

    records: dict[str, list[Record]] = defaultdict(list)
    named: dict[tuple[str, ...], Record] = {}
    repeats = []
    position, parsed_lines = 0, len(lines)
    while sections and position < len(data) and data[position][1][0].upper() != "Q":
        section, (at, fields) = sections[0], data[position]
        if fields[0] == "0" and (section != "impedance correction" or len(fields) == 1):
            sections.pop(0)
            lines[at] = f"0 / END OF {section} DATA, BEGIN {''.join(sections[:1])} DATA".upper()
            parsed_lines = at + 1 if section == _PARSED[-1] else parsed_lines
            position += 1
            continue
        size = _size(section, Record(file, at + 1, [fields]))
        record = Record(file, at + 1, [fields for _, fields in data[position : position + size]])
        if len(record.lines) < size:
            break
        if section in ("branch", _SWITCHES):
            lines[at] = re.sub(r"^\s*-?(\d+[\s,]+)-?", r"\1", lines[at])
        first = named.setdefault(_name(section, record), record) if section in _NAME_FIELDS else record
        if first is record:
            records[section].append(record)
        elif _values(first) == _values(record):
            repeats.append((first, record))
            for line, _ in data[position : position + size]:
                lines[line] = "@!"
        else:
            raise InputError(
                f"{file}, line {record.row}: it conflicts with line {first.row}: both give the same "
                f"{section}, with other values. Remove one of the two, or give it another id."
            )
        position += size
    ended = position < len(data) and data[position][1][0].upper() == "Q"
    if sections and not ended and (sections[0] in _PARSED or records[sections[0]] or position < len(data)):
        raise InputError(
            f"{file} ends within its {sections[0]} data, so it has been cut short. Copy or export it again."
        )
    return RawFile(version, records, "\n".join([*lines[:parsed_lines], "Q", ""]), repeats)


def _name(section: str, record: Record) -> tuple[str, ...]:
    return section, *(record.text(field, "1").upper() for field in range(_NAME_FIELDS[section]))


def _values(record: Record) -> list[list[str | float]]:
    return [[float(text) if _NUMBER.fullmatch(text) else text for text in line] for line in record.lines]


def _is_data(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("@!", "/"))


def _fields(line: str) -> list[str]:
    """Commas or spaces part the fields, and a slash starts a comment."""
    return [
        (single or double or bare).strip()
        for single, double, comment, bare in _FIELD.findall(line.strip())[:-1]
        if not comment
    ]


def _version(header: Record) -> int:
    stated = header.text(2, "none")
    if not stated.isdigit() or int(stated) not in _VERSIONS:
        raise InputError(
            f"{header.file}, line {header.row}: the PSS/E version is {stated}, and only {_VERSIONS[0]} to "
            f"{_VERSIONS[-1]} can be read. Export the case as version 33 or 35."
        )
    if header.number(0):
        raise InputError(
            f"{header.file}, line {header.row}: IC is not 0, so this file holds changes to another case. "
            "Export the whole case."
        )
    return int(stated)


def _size(section: str, first: Record) -> int:
    """The number of lines in a record."""
    if section == "transformer":
        return 5 if first.number(2) else 4
    return 3 if section in ("two-terminal dc", "vsc dc") else 1
