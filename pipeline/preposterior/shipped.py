"""The studies that come with the package."""

from pathlib import Path

STARTER = "starter"


def workflows() -> dict[str, Path]:
    """A wheel has them in the package, and a checkout at its root."""
    package = Path(__file__).parent
    folder = package / "workflows" if (package / "workflows").is_dir() else package.parents[1] / "workflows"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
