"""Finds the workflows, which are the study files that come with the package."""

from pathlib import Path

STARTER = "starter"


def workflows() -> dict[str, Path]:
    """Return each workflow's file by the workflow's name."""
    package = Path(__file__).parent
    # A wheel has the workflows inside the package, and a checkout has them at its root.
    folder = package / "workflows"
    if not folder.is_dir():
        folder = package.parents[1] / "workflows"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
