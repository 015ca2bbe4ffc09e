"""Scenarios on generated maps. `python -m benchmarks.generated NAME FOLDER [REGIONS]` writes one's files."""

import shutil
import subprocess
import sys
from pathlib import Path

_HERE = Path(__file__).parent

# Each one's file in scenarios/, and its regions.
CASES = {
    "beds": ("beds", 100),
    "campaign": ("campaign", 100),
    "tiers": ("tiers", 100),
    "supply": ("supply", 100),
    "stock": ("stock", 100),
    "ages": ("ages", 100),
    "costs": ("costs", 100),
    "links": ("links", 100),
    "risk": ("risk", 100),
    "mixed": ("mixed", 6),
    "triggers": ("triggers", 100),
    "threshold": ("threshold", 100),
    "peak": ("peak", 100),
    "pooled": ("pooled", 100),
    "overflow": ("overflow", 100),
    "worst": ("worst", 100),
    "floor": ("floor", 100),
    "vaccines": ("vaccines", 100),
    "teams": ("teams", 100),
    "alarms": ("alarms", 30),
    "years": ("years", 6),
    "beds-national": ("beds", 3_000),
    "supply-national": ("supply", 3_000),
}


def write(name: str, folder: Path, regions: int | None = None) -> Path:
    """Writes the scenario and its map, and gives the scenario's path."""
    from benchmarks import maps

    stem, usual = CASES[name]
    folder.mkdir(parents=True, exist_ok=True)
    maps.write_country(folder, regions or usual)
    return shutil.copyfile(_HERE / "scenarios" / f"{stem}.toml", folder / f"{name}.toml")


def write_in_a_child(name: str, folder: Path, regions: int | None) -> Path:
    """For a process that must stay small, as its children's peak memory starts at its own."""
    words = [name, str(folder.absolute()), *([str(regions)] if regions else [])]
    subprocess.run([sys.executable, "-m", "benchmarks.generated", *words], cwd=_HERE.parent, check=True)
    return folder / f"{name}.toml"


if __name__ == "__main__":
    write(sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:]))
