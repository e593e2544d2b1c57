"""Read the symbols of a GDX file, with no GAMS."""

import struct
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from polars_gdx import Reader

from replay.arrays import Floats, Ints
from replay.errors import InputError
from replay.files import DataFile

_SIGNATURE = b"\x7b\x07GAMSGDX"
_SIGNATURE_AT = 17
_SECTIONS_MARK = struct.pack("<i", 19510624)
_SECTIONS_BYTES = 80
_ZERO_BUT_STATED = 5e300  # GAMS's EPS


class Gdx:
    """An open file. Names of symbols are matched in any letter case, as in GAMS."""

    def __init__(self, path: Path, reader: Any) -> None:
        self.path, self._reader = path, reader
        with _explained(path):
            self._symbols = {
                name.lower(): (name, size, count) for name, _, size, count, *_ in reader.symbols()
            }
            self._labels = np.array(reader.uel_table(), dtype=object)
        self._numbers = {label: number for number, label in enumerate(self._labels)}

    @property
    def names(self) -> list[str]:
        return [name for name, _, count in self._symbols.values() if count]

    def has(self, symbol: str) -> bool:
        return symbol.lower() in self._symbols

    def dimensions(self, symbol: str) -> int:
        return int(self._symbols[symbol.lower()][1])

    def read(self, symbol: str, keys: Sequence[str]) -> pd.DataFrame:
        """The records as `keys` and `value`. A symbol that the file lacks has none."""
        codes, values = self._records(symbol, keys, [])
        return pd.DataFrame({**dict(zip(keys, self._labels[codes], strict=True)), "value": values})

    def by_interval(
        self, symbol: str, keys: Sequence[str], wanted: Collection[tuple[str, str]]
    ) -> dict[tuple[str, str], dict[str, NDArray[Any]]]:
        """For each case and interval, which come before `keys`, the columns of its records."""
        codes, values = self._records(symbol, ["case", "interval", *keys], list(zip(*wanted, strict=True)))
        pairs, found = codes[0] * len(self._labels) + codes[1], {}
        for case, label in wanted:
            at = np.flatnonzero(pairs == self._numbers[case] * len(self._labels) + self._numbers[label])
            found[case, label] = {
                **dict(zip(keys, self._labels[codes[2:, at]], strict=True)),
                "value": values[at],
            }
        return found

    def _records(
        self, symbol: str, keys: Sequence[str], only: Sequence[Sequence[str]]
    ) -> tuple[Ints, Floats]:
        """Keys x records of the labels' numbers, and the values. `only` has the labels of the first keys."""
        name, dimensions, count = self._symbols.get(symbol.lower(), (symbol, len(keys), 0))
        if dimensions != len(keys):
            raise InputError(
                f"{self.path}: {name} has {dimensions} keys, and not the {len(keys)} ({', '.join(keys)}) of "
                "the layout that is read. Download the file again in the layout of vSPD 5."
            )
        if not count:
            return np.zeros((dimensions, 0), dtype=int), np.zeros(0)
        with _explained(self.path):
            wanted = [(at, sorted(set(labels))) for at, labels in enumerate(only)]
            batch = pa.record_batch(self._reader.read_arrow(name, key_filter=wanted or None))
            if not wanted and len(batch) != count:
                raise ValueError(f"{name} has {len(batch):,} of its {count:,} records")
            codes = np.array([batch[at].indices.to_numpy() for at in range(dimensions)], dtype=int)
        values = batch[dimensions].to_numpy(zero_copy_only=False)
        values = np.where(values == _ZERO_BUT_STATED, 0.0, values)
        if len(odd := np.flatnonzero(~(np.abs(values) < 1e299))):
            record = ", ".join(self._labels[codes[:, odd[0]]])
            raise InputError(f"{self.path}: {name}({record}) is not a finite number. Correct it.")
        return codes, values


@contextmanager
def opened(path: Path) -> Iterator[Gdx]:
    _check_whole(path)
    with _explained(path):
        reader = Reader(str(path))
    try:
        yield Gdx(path, reader)
    finally:
        reader.close()


def _check_whole(path: Path) -> None:
    """The GDX library passes over a block that fails its checksum, and then gives wrong numbers or hangs."""
    with DataFile(path).open() as stream:
        head = stream.read(1024)
        if head[_SIGNATURE_AT : _SIGNATURE_AT + len(_SIGNATURE)] != _SIGNATURE:
            raise InputError(f"{path}: it is not a GDX file. Download it again, or remove it.")
        with _explained(path):
            (packed,) = struct.unpack_from("<i", head, _SIGNATURE_AT + len(_SIGNATURE) + 4)
            sections = head.index(_SECTIONS_MARK) + len(_SECTIONS_MARK)
            size = path.stat().st_size
            if not all(0 < start < size for start in struct.unpack_from("<5q", head, sections)):
                raise ValueError("it ends before its list of symbols")
            stream.seek(sections + _SECTIONS_BYTES - len(_SECTIONS_MARK))
            while packed and (start := stream.read(3)):
                deflated, length = struct.unpack(">BH", start)
                block = stream.read(length)
                if len(block) < length or deflated > 1:
                    raise ValueError("a block is incomplete")
                if deflated:
                    zlib.decompress(block)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic of the library's Rust code is no Exception
        raise InputError(f"{path}: it is damaged or cut short ({error}). Download it again.") from None
