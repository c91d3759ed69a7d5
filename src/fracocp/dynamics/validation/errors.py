"""The error for bad input, and the checks that raise it."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from numbers import Integral, Real

Range = tuple[float, float]


class InputError(ValueError):
    """Something that the user wrote cannot be used.

    `entry` is its place, as a dotted key of the scenario file; `file` is set when it came from one.
    """

    def __init__(self, entry: str, complaint: str, file: str = "") -> None:
        super().__init__(entry, complaint, file)
        self.entry, self.complaint, self.file = entry, complaint, file

    def __str__(self) -> str:
        sentence = f"{self.entry} {self.complaint}".strip()
        return f"{self.file}: {sentence}" if self.file else sentence


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the known word nearest to `word`, or else lists the choices."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    close = [lowered[word.lower()]] if word.lower() in lowered else difflib.get_close_matches(word, names, 1)
    if close:
        return f'Did you mean "{close[0]}"?'
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def one_of(entry: str, word: object, known: Collection[str], kind: str) -> str:
    """`word`, which must be among `known`; `kind` says what those are, as in "a state"."""
    if not isinstance(word, str) or word not in known:
        raise InputError(entry, f'names "{word}", which is not {kind}. {suggestion(str(word), known)}')
    return word


def finite(entry: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            value = "too large"
    raise InputError(entry, f"is {value!r}. Give a finite number.")


def positive(entry: str, value: object) -> float:
    number = finite(entry, value)
    if number <= 0:
        raise InputError(entry, f"is {number:g}. Give a number above zero.")
    return number


def whole(entry: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(entry, f"is {value!r}. Give a whole number from {least:,} to {most:,}.")
    return int(value)


def checked_range(entry: str, ends: Range) -> Range:
    if isinstance(ends, str) or not isinstance(ends, Sized) or len(ends) != 2:
        raise InputError(entry, f"is {ends!r}. Give its two ends, as in (0.1, 0.5).")
    lower, upper = finite(f"{entry}.lower", ends[0]), finite(f"{entry}.upper", ends[1])
    if not lower < upper:
        raise InputError(entry, f"has lower = {lower:g} and upper = {upper:g}. Make lower the smaller.")
    return lower, upper


def at_most(entry: str, things: Sized, most: int, advice: str) -> None:
    if len(things) > most:
        raise InputError(entry, f"has {len(things):,} entries, above the limit of {most:,}. {advice}")


def only_one(entry: str, given: Mapping[str, object], kinds: Sequence[str], example: str) -> str:
    """The one of `kinds` that is given, where exactly one must be."""
    found = [kind for kind in kinds if given.get(kind) is not None]
    if len(found) != 1:
        raise InputError(entry, f"needs exactly one of {', '.join(kinds[:-1])} and {kinds[-1]}, as in {example}.")
    return found[0]
