"""Where the studies and data that ship with the package are."""

from pathlib import Path

# Found by path, since importing `configs` could pick up a user's folder of the same name.
HOME = Path(__file__).resolve().parents[2] / "configs"
DATA = HOME / "data"


def studies() -> dict[str, Path]:
    """The scenario file of each shipped study, by its name."""
    return {path.parent.name: path for path in sorted(HOME.glob("*/scenario.yaml"))}
