"""The one table in a zip, gzip, bzip2 or xz file. It is unpacked in memory, and never past the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from cosim.errors import listing
from cosim.series.tables import table

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MOST_LAYERS = 2
_BESIDE_THE_DATA = (
    r"(?i)^__MACOSX/|(?:^|/)(?:\.|readme|licen[cs]e|metadat)|\.(?:pdf|html?|md|png|jpe?g|xslt?|xsd|stat|ddy)$"
)


def unpacked(content: bytes, sheet: str | None) -> tuple[bytes, str | None]:
    """The innermost file, and `sheet` unless that named a file in an archive."""
    for _ in range(_MOST_LAYERS + 1):
        if opener := next((opener for mark, opener in _STREAMS.items() if content.startswith(mark)), None):
            content = _read(opener(io.BytesIO(content)))
        elif content.startswith(ZIP) and not _is_document(archive := zipfile.ZipFile(io.BytesIO(content))):
            member, sheet = _member(archive, sheet)
            content = _read(archive.open(member))
        else:
            return content, sheet
    raise ValueError(f"has archives nested more than {_MOST_LAYERS} deep; unpack it first")


def _is_document(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _read(stream: Any) -> bytes:
    with stream:
        content = stream.read(table.MOST_BYTES + 1)
    if len(content) > table.MOST_BYTES:
        raise ValueError(
            f"unpacks to more than {table.MOST_BYTES:,} bytes, which is the most. Cut it to what the run needs"
        )
    return content


def _member(archive: zipfile.ZipFile, sheet: str | None) -> tuple[zipfile.ZipInfo, str | None]:
    files = [member for member in archive.infolist() if not member.is_dir()]
    named = [member for member in files if sheet in (member.filename, PurePosixPath(member.filename).name)]
    found = named or [member for member in files if not re.search(_BESIDE_THE_DATA, member.filename)]
    if not found:
        raise ValueError("is an archive without a table in it")
    if len(found) > 1:
        choice = listing((repr(member.filename) for member in found), 24)
        raise ValueError(f"is an archive of several files; set `sheet` to one of: {choice}")
    if found[0].flag_bits & 1:
        raise ValueError("is an archive with a password; unpack it first")
    # Python puts no bound on what one read of the other methods unpacks.
    if found[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("is a zip file that is packed by an unusual method; unpack it first")
    return found[0], None if named else sheet
