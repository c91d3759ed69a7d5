"""TOML as people type and paste it, with errors that show the fix."""

import re
import tomllib
import unicodedata
from typing import Any

from fracocp.dynamics.validation import InputError
from fracocp.scenarios.schema import number_advice

MAX_NESTING = 20
TOO_DEEP = f"The scenario nests more than {MAX_NESTING} deep. Flatten it."

_TEXT = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'|\#.*'''
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_NESTING + 1}}}")
_PIECES = re.compile(
    rf"(?P<kept>{_TEXT})"
    r"|[\u201c\u201d\u201e](?P<curly>[^\u201c\u201d\n\"]*+)[\u201c\u201d]|(?P<word>\w++)|(?P<other>[^\x00-\x7f])"
)


def _plain(match: re.Match[str]) -> str:
    """TOML wants quotes around a Greek key, straight quotes, an ASCII minus and an ordinary space."""
    text = match.group()
    if match["curly"] is not None:
        return f'"{match["curly"]}"'
    if match["word"] and not text.isascii():
        return f'"{text}"' if re.match(r"\s*[=.\]]", match.string[match.end() : match.end() + 80]) else text
    if match["other"]:
        return "-" if text in "\u2212\u2013\u2010\u2011" else " " if text.isspace() or text == "\u200b" else text
    return text


def _advice(line: str, cause: str) -> str:
    key, equals, value = (part.strip() for part in line.split("#")[0].partition("="))
    bare = re.sub(r'"[^"]*"', '""', value)
    if "twice" in cause or "overwrite" in cause:
        return "It is given twice. Remove one."
    if not equals:
        return (
            "Close the table's name with ]." if key.startswith("[") else "Write key = value, or begin a comment with #."
        )
    if line.count('"') % 2:
        return 'Close the text with ".'
    if point := re.search(r"(?<![\w.])\.\d+|\d+\.(?!\d)", bare):
        return f"A decimal point needs a digit on both sides: write {float(point.group())}."
    if "[" not in bare and (advice := number_advice(bare)):
        return advice
    if "\\" in value:
        return "Write a path with / in place of a backslash, and a name such as gamma without one."
    if value and value[0] not in "\"'[{":
        return f'Text and expressions go in quotes: write {key} = "{value[:60]}".'
    return "Give it a value." if not value else "Check its quotes, commas and brackets."


def parse_toml(text: str) -> dict[str, Any]:
    text = text if text.isascii() else _PIECES.sub(_plain, unicodedata.normalize("NFC", text))
    try:
        if _LONG_KEY.search(re.sub(_TEXT, "", text)):  # tomllib's time grows with the square of a key's parts
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("", TOO_DEEP) from None
    except ValueError as error:
        cause, lines = str(error).split(" (at ")[0], text.rstrip().split("\n")
        number = int(at[1]) if (at := re.search(r"\(at line (\d+)", str(error))) else len(lines)
        line = lines[min(number, len(lines)) - 1].strip()
        advice = (
            "Close the bracket or quote opened here or above."
            if "Unclosed" in cause and "," not in line
            else _advice(line[:500], cause)
        )
        raise InputError(f"line {number}", f"is not valid TOML ({cause[:100]}): {line[:80]}\n{advice}") from None


def toml_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        found = parse_toml(f"value = {text}")
    except InputError:
        return float(text) if re.fullmatch(r"\s*[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?\s*", text) else text.strip()
    return found["value"] if len(found) == 1 else text


def key_parts(key: str) -> list[str]:
    """The parts of a dotted key, in which a dot may stand in quotes or in a group's brackets."""
    parts = [part.strip() for part in re.findall(r'(?:"[^"]*"|\[[^][]*\]|[^."])+', key)]
    if not parts or not all(parts) or len(parts) > MAX_NESTING:
        raise InputError("The key", f'"{key[:80]}" cannot be read. Write it as in model.parameters.beta.')
    return [part.strip('"') for part in parts]
