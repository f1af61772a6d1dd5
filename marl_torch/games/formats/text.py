"""The text of a file, however it was saved."""

import codecs
import re
import warnings
from pathlib import Path

from marl_torch._memory import require_memory
from marl_torch.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# "surrogateescape" keeps a byte that it cannot decode at 0xDC00 + byte. Five bytes have no letter in Windows-1252.
_WINDOWS_LETTERS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
# A cell of two characters becomes a Python object of about fifty bytes, and then an entry of the game.
_BYTES_A_CHARACTER = 60
MINUS_INFINITY = re.compile(r"[-−–] ?(inf|infinity|∞)", re.IGNORECASE)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with "\\n" between lines. Text that is not Unicode is read as Windows-1252, with a warning."""
    require_memory(_BYTES_A_CHARACTER * path.stat().st_size, "Reading it", "Save the game as .npz, which is compact.")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("It is a workbook or an archive, not text. Unpack it, or give it the extension of its format.")
    known = encoding or _evident_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"game.encoding is {encoding!r}. Give a name such as utf-8, cp1250 or shift_jis.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"It is not {known} text ({error}). Save it again as UTF-8.") from None
        text = _as_windows_text(path, data)
    # Old Windows tools close a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even = data[:400:2].count(0)
    odd = data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows_text(path: Path, data: bytes) -> str:
    text = data.decode("utf-8", "surrogateescape")
    # A UTF-8 file with a few bytes pasted in keeps its other letters.
    if 2 * sum(ord(letter) in _WINDOWS_LETTERS for letter in text) >= sum(not letter.isascii() for letter in text):
        text = data.decode("ascii", "surrogateescape")
    text = text.translate(_WINDOWS_LETTERS)
    sample = next(line for line in text.split("\n") if not line.isascii())
    warnings.warn(
        f"{path} is not UTF-8, and was read as Western European text: {sample.strip()[:60]!r}. "
        "If that looks wrong, give game.encoding, such as cp1250, cp1251 or shift_jis.",
        stacklevel=2,
    )
    return text
