"""The bundled scenarios and their maps."""

import re
import tomllib
from pathlib import Path

from epiplan.errors import InputError, suggest

_HOME = Path(__file__).parent


def titles() -> dict[str, str]:
    """Each example's title by its name, the one to start with first."""
    paths = sorted(_HOME.glob("*.toml"), key=lambda path: (path.stem != "morocco", path.stem))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for path in paths}


def copy(name: str, folder: Path) -> Path:
    """Copies an example and its data, leaving any file that is already there. Returns the scenario's path."""
    if name not in titles():
        raise InputError(f'there is no example "{name}".{suggest(name, titles())}')
    data = set(re.findall(r'"(data/[\w.-]+)"', (_HOME / f"{name}.toml").read_text(encoding="utf-8")))
    try:
        for file in (*data, *["data/CREDITS.md"] * bool(data), f"{name}.toml"):
            if not (target := folder / file).exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                unfinished = target.with_name(f".{target.name}.part")
                unfinished.write_bytes((_HOME / file).read_bytes())
                unfinished.replace(target)
    except OSError as error:
        raise InputError(f"{folder}: the example cannot be copied here ({error.strerror}). Use --folder.") from None
    return folder / f"{name}.toml"


def is_unchanged(name: str, path: Path) -> bool:
    return path.read_bytes() == (_HOME / f"{name}.toml").read_bytes()
