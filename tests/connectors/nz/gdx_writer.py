"""Write sets and parameters as a GDX file of version 7, plain or compressed."""

import math
import struct
import zlib

EPS = object()  # GAMS's stated zero
_ORDINARY, _EPS, _END = b"\x0a", b"\x04", b"\xff"
_BLOCK_BYTES = 32_768


def _text(text):
    return bytes([len(text)]) + text.encode()


def _ints(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def _records(records, dimensions, labels):
    """Sorted by the labels' numbers. Each record gives its keys from the first that differs."""
    numbered = sorted((tuple(labels[key] for key in keys), value) for keys, value in records.items())
    out, before = (
        [_text("_DATA_"), bytes([dimensions]), _ints(len(records)), _ints(1, 2**20) * dimensions],
        (),
    )
    for keys, value in numbered:
        same = next((at for at, key in enumerate(before) if key != keys[at]), 0)
        out += [bytes([same + 1]), _ints(*(key - 1 for key in keys[same:]))]
        out.append(_EPS if value is EPS else _ORDINARY + struct.pack("<d", value or 0))
        before = keys
    return b"".join([*out, _END])


def _in_blocks(content):
    blocks = (zlib.compress(content[at : at + _BLOCK_BYTES]) for at in range(0, len(content), _BLOCK_BYTES))
    return b"".join(struct.pack(">BH", 1, len(block)) + block for block in blocks)


def write_gdx(path, symbols, *, compressed=True):
    """`symbols` is {name: {keys: value}}, with None as the value of a set's member."""
    symbols = {name: records for name, records in symbols.items() if records}
    used = dict.fromkeys(key for records in symbols.values() for keys in records for key in keys)
    labels = {label: number for number, label in enumerate(used, start=1)}
    head = struct.pack("<BHBiBdB", 2, 0x1234, 4, 0x12345678, 8, math.pi, 123) + _text("GAMSGDX")
    head += _ints(7, compressed) + _text("market-replay") + _text("tests")
    body, pack = bytearray(), _in_blocks if compressed else bytes

    def add(content):
        position = len(head) + 80 + len(body)
        body.extend(pack(content))
        return position

    def section(mark, content):
        return add(_text(mark) + content + _text(mark))

    listed = _ints(len(symbols))
    for name, records in symbols.items():
        dimensions, is_set = len(next(iter(records))), next(iter(records.values())) is None
        position = add(_records(records, dimensions, labels))
        listed += _text(name) + struct.pack(
            "<qiBiiiB", position, dimensions, not is_set, 0, len(records), 0, 0
        )
        listed += _text("") + bytes([compressed, 0]) + _ints(0)
    table, texts = section("_SYMB_", listed), section("_SETT_", _ints(1) + _text(""))
    names = section("_UEL_", _ints(len(labels)) + b"".join(map(_text, labels)))
    acronyms, domains = section("_ACRO_", _ints(0)), section("_DOMS_", _ints(0) + _text("_DOMS_") + _ints(-1))
    index = _ints(19510624) + struct.pack("<6q", table, names, texts, acronyms, table, domains)
    path.write_bytes(head + index.ljust(80, b"\0") + body)
    return path
