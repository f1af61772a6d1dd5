"""Printing where the encoding lacks a character, as on Windows when the output goes to a file or a pipe."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "marl_torch.spell"
_SIGNS = {"≈": "~", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "→": "->", "×": "x", "·": "*", "∞": "inf", "√": "sqrt"}


def spell_what_is_missing() -> None:
    """From now on γ is printed as "gamma" where it must be, and a character without such a name as its code."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        # Under UTF-8, surrogateescape already prints everything, even a path that is not valid text.
        if isinstance(stream, io.TextIOWrapper) and (stream.encoding, stream.errors) != ("utf-8", "surrogateescape"):
            stream.reconfigure(errors=_HANDLER)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    match unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name]:
            return name.title()
    return _SIGNS.get(letter) or letter.encode("ascii", "backslashreplace").decode()
