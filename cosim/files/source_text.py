"""Decoding a file whose syntax is ASCII: a scenario or a network. Only names and comments depend on its encoding."""

import json
import re

_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def decode_source(content: bytes, notes: list[str], nul: str = "\0") -> str:
    """The text, with plain line ends. UTF-8, -16 and -32 are told apart, with or without a byte-order mark.

    Args:
        notes: Gets a warning if the encoding is a guess.
        nul: What a stray NUL stands for, in a format whose own tool reads past one.
    """
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # Byte by byte, since a UTF-8 file may have only one line pasted in from elsewhere.
        text = content.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
        notes.append("is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8")
    if "\0" in (text := text.replace("\0", nul)):
        raise ValueError("it is not a text file")
    # Joined files keep a byte-order mark inside, and DOS editors end a file with Ctrl-Z.
    return re.sub(r"\r\r?\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def check_size(size_bytes: int, most_bytes: int, what: str) -> None:
    if size_bytes > most_bytes:
        raise ValueError(f"it is larger than {most_bytes / 1e6:g} MB, the most for {what}")
