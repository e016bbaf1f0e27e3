"""Joining Parquet files without decoding them, so that workers can each write part of a table.

A file is a mark, its row groups, and a footer in Thrift's compact encoding that gives their
offsets. The row groups are copied as they are, and the offsets are moved. Arrow has no such call.
The numbers of the fields are those of the format's `parquet.thrift`.
"""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

_MARK = b"PAR1"
_COPY_BYTES = 2**19
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)

_SCHEMA, _NUM_ROWS, _ROW_GROUPS = 2, 3, 4  # of FileMetaData
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7  # of RowGroup
_CHUNK_OFFSETS, _META_DATA = (2, 4, 6), 3  # of ColumnChunk
_PAGE_OFFSETS = (9, 10, 11, 14)  # of ColumnMetaData

Struct = dict[int, list[Any]]
"""The type and value of each field. A list's value is the type of its items, and those."""


class Splice:
    """One file that grows by others with the same schema and no page index. They are used up."""

    def __init__(self, first: Path, target: Path) -> None:
        os.replace(first, target)
        self._target = target
        with target.open("rb") as stream:
            self._footer, self._end = _footer(stream)

    def add(self, path: Path) -> None:
        """Append a file's rows. The whole cannot be read until it is finished."""
        with path.open("rb") as part, self._target.open("r+b") as out:
            footer, end = _footer(part)
            if footer[_SCHEMA] != self._footer[_SCHEMA]:
                raise ValueError(f"{path} has other columns than {self._target}")
            for group in footer[_ROW_GROUPS][1][1]:
                _move(group, self._end - len(_MARK))
                self._footer[_ROW_GROUPS][1][1].append(group)
            self._footer[_NUM_ROWS][1] += footer[_NUM_ROWS][1]
            at = len(_MARK)
            # Linux copies within the kernel, or on some file systems shares the blocks.
            with suppress(AttributeError, OSError):
                files = part.fileno(), out.fileno()
                while copied := os.copy_file_range(*files, end - at, at, self._end):
                    at, self._end = at + copied, self._end + copied
            part.seek(at)
            out.seek(self._end)
            while data := part.read(min(_COPY_BYTES, end - part.tell())):
                self._end += out.write(data)
        path.unlink()

    def finish(self) -> None:
        """Write the footer."""
        for group in self._footer[_ROW_GROUPS][1][1]:
            group.pop(_ORDINAL, None)
        encoded = _encode(_STRUCT, self._footer)
        with self._target.open("r+b") as out:
            out.seek(self._end)
            out.write(encoded + len(encoded).to_bytes(4, "little") + _MARK)
            out.truncate()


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
