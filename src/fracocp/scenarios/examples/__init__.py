"""The bundled examples."""

import tomllib
from pathlib import Path


def bundled_examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def title_of(path: Path) -> str:
    return str(tomllib.loads(path.read_text(encoding="utf-8"))["title"])
