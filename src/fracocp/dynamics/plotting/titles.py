"""What a figure or a sentence calls a quantity."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_KEY = re.compile(r"sum\((\w+)\)|(\w+)(?:\[([^][]*)\])?")
_USUAL = {"R_eff": "Effective reproduction number"}


@dataclass(frozen=True)
class Titles:
    """From keys such as I, I[old] and sum(I). One without a label stays as it is."""

    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def label(self, key: str) -> str:
        if key in self.labels or not (found := _KEY.fullmatch(key)):
            return self.labels.get(key) or key
        if not (text := self.labels.get(found[1] or found[2])):
            return f"{found[1]}, all groups" if found[1] else _USUAL.get(key, key)
        return f"{text}, {found[3]}" if found[3] else text

    def unit(self, key: str) -> str:
        found = _KEY.fullmatch(key)
        return self.units.get(key) or (self.units.get(found[1] or found[2], "") if found else "")

    def __call__(self, key: str) -> str:
        return self.label(key) + (f" ({self.unit(key)})" if self.unit(key) else "")
