"""Joining Parquet files without decoding them, so that workers can each write part of a table.

A file is a mark, its row groups, and a footer in Thrift's compact encoding that gives their
offsets. The row groups are copied as they are, and the offsets are moved. Arrow has no such call.
The numbers of the fields are those of the format's `parquet.thrift`.
"""

import io
import os
from pathlib import Path
from typing import IO, Any

from husid.store.direct import DirectFile

_MARK = b"PAR1"
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)

_SCHEMA, _NUM_ROWS, _ROW_GROUPS = 2, 3, 4  # of FileMetaData
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7  # of RowGroup
_CHUNK_OFFSETS, _META_DATA = (2, 4, 6), 3  # of ColumnChunk
_PAGE_OFFSETS = (9, 10, 11, 14)  # of ColumnMetaData

Struct = dict[int, list[Any]]
"""The type and value of each field. A list's value is the type of its items, and those."""


class Splice:
    """One file that grows by others with the same schema and no page index. They are used up."""

    def __init__(self, target: Path) -> None:
        self._target = target
        self._file = DirectFile(target)
        self._file.write(_MARK)
        self._footer: Struct = {}

    def add(self, path: Path) -> None:
        """Append a file's rows. The whole cannot be read until it is finished."""
        with path.open("rb", buffering=0) as part:
            footer, end = _footer(part)
            if self._footer and footer[_SCHEMA] != self._footer[_SCHEMA]:
                raise ValueError(f"{path} has other columns than {self._target}")
            for group in footer[_ROW_GROUPS][1][1]:
                _move(group, self._file.size - len(_MARK))
                group.pop(_ORDINAL, None)
            if self._footer:
                self._footer[_ROW_GROUPS][1][1].extend(footer[_ROW_GROUPS][1][1])
                self._footer[_NUM_ROWS][1] += footer[_NUM_ROWS][1]
            self._footer = self._footer or footer
            part.seek(len(_MARK))
            self._file.copy(part, end - len(_MARK))
        path.unlink()

    def finish(self) -> dict[str, Any]:
        """Write the footer, and return the file's entry in a manifest."""
        encoded = _encode(_STRUCT, self._footer)
        self._file.write(encoded + len(encoded).to_bytes(4, "little") + _MARK)
        return self._file.finish()


def _footer(stream: IO[bytes]) -> tuple[Struct, int]:
    """A file's footer, and where its row groups end."""
    stream.seek(-8, os.SEEK_END)
    size = int.from_bytes(stream.read(4), "little")
    end = stream.seek(-8 - size, os.SEEK_END)
    return _decode(_STRUCT, io.BytesIO(stream.read(size))), end


def _move(group: Struct, by: int) -> None:
    offsets = [group.get(_GROUP_OFFSET)]
    for chunk in group[_COLUMNS][1][1]:
        offsets += [*map(chunk.get, _CHUNK_OFFSETS), *map(chunk[_META_DATA][1].get, _PAGE_OFFSETS)]
    for field in filter(None, offsets):
        field[1] += by if field[1] else 0  # Zero stands for none.


def _decode(kind: int, stream: io.BytesIO) -> Any:
    if kind in (_I16, _I32, _I64):
        folded = _read_varint(stream)
        return folded >> 1 ^ -(folded & 1)
    if kind == _BINARY:
        return stream.read(_read_varint(stream))
    if kind in (_LIST, _SET):
        size, items = divmod(stream.read(1)[0], 16)
        size = _read_varint(stream) if size == 15 else size
        return items, [_decode(items, stream) for _ in range(size)]
    if kind == _STRUCT:
        fields: Struct = {}
        number = 0
        while header := stream.read(1)[0]:
            step, inner = divmod(header, 16)
            number = number + step if step else _decode(_I16, stream)
            fields[number] = [inner, None if inner in (_TRUE, _FALSE) else _decode(inner, stream)]
        return fields
    return stream.read({_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind])


def _encode(kind: int, value: Any) -> bytes:
    if kind in (_I16, _I32, _I64):
        return _varint(value << 1 ^ value >> 63)
    if kind == _BINARY:
        return _varint(len(value)) + bytes(value)
    if kind in (_LIST, _SET):
        items, listed = value
        header = bytes([min(len(listed), 15) << 4 | items])
        size = _varint(len(listed)) if len(listed) >= 15 else b""
        return b"".join([header, size, *(_encode(items, each) for each in listed)])
    if kind == _STRUCT:
        pieces, last = [], 0
        for number, (inner, field) in value.items():
            step = number - last if 0 < number - last < 16 else 0
            pieces += [bytes([step << 4 | inner]), b"" if step else _encode(_I16, number)]
            pieces.append(b"" if field is None else _encode(inner, field))
            last = number
        return b"".join([*pieces, b"\0"])
    return bytes(value)


def _read_varint(stream: io.BytesIO) -> int:
    value = shift = 0
    while (byte := stream.read(1)[0]) & 0x80:
        value, shift = value | (byte & 0x7F) << shift, shift + 7
    return value | byte << shift


def _varint(value: int) -> bytes:
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])
