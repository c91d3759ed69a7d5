"""Text from a file, in whatever encoding it was saved."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fracocp.dynamics.validation import InputError, suggestion

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SAMPLE = 1_000_000
_WIDEST = {"shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "euc_kr": "cp949", "big5": "cp950"}
"""A sample may lack the few characters by which these extend their standards."""


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            content = stream.read(limit + 1)
    except FileNotFoundError:
        near = (
            [other.name for other in path.parent.glob(f"*{path.suffix}")][:200]
            if path.suffix.isascii() and path.suffix[1:].isalnum()
            else []
        )
        advice = suggestion(path.name, near) if near else ""
        raise InputError(
            "", f"There is no such file. {advice if advice.startswith('Did') else 'Check the path.'}", str(path)
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(
            "", f"The file cannot be read ({getattr(error, 'strerror', error)}). Check the path.", str(path)
        ) from None
    if len(content) > limit:
        raise InputError("", f"The file is larger than the limit of {limit // 10**6} MB. Cut it down.", str(path))
    return content


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _by_words(content: bytes, words: Sequence[str]) -> str | None:
    """The code page in which the file has the words that are sought. A detector can only guess from a few."""
    words = [word for word in words if sum(ord(letter) > 0xFF for letter in word) > 1]
    for encoding in (*dict.fromkeys(_WIDEST.values()), "cp1251", "cp1253") if words else ():
        with suppress(UnicodeError):
            if all(word.encode(encoding) in content for word in words) and _decodes(content, encoding):
                return encoding
    return None


def _guessed(content: bytes, words: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decodes(content, "utf-8"):
        return "utf-8"
    if named := _by_words(content, words):
        return named
    # Accented letters come singly in Western text, which a detector often mistakes for another code page.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    # Only the lines that are not ASCII tell, and a cut at a line's end cannot fall within a character.
    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    sample = sample[: max(sample.rfind(b"\n", 0, _SAMPLE), 0) or None] if len(sample) > _SAMPLE else sample
    guesses = (_WIDEST.get(match.encoding, match.encoding) for match in from_bytes(sample))
    return next((guess for guess in guesses if _decodes(content, guess)), "latin-1")


def decode(content: bytes, encoding: str | None = None, words: Sequence[str] = ()) -> tuple[str, str]:
    """The text with plain line ends, and the encoding that was used. The text is expected to have the `words`."""
    encoding = encoding or _guessed(content, words)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError("", f"The file is not text in the encoding {encoding}. Save it as UTF-8.") from None
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("", "The file is not text. Save it as plain text in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Add the file's name to any complaint about input."""
    try:
        yield
    except InputError as error:
        raise InputError(error.entry, error.complaint, error.file or file) from None
