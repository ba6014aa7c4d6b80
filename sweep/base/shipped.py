"""Where the built-in models and experiments are: inside the package when installed, beside it in a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def _files(folder: str, pattern: str) -> dict[str, Path]:
    installed = PACKAGE / "shipped"
    root = (installed if installed.is_dir() else PACKAGE.parent) / folder
    return {path.stem: path for path in sorted(root.rglob(pattern))}


def models() -> dict[str, Path]:
    return _files("models", "*.py")


def experiments() -> dict[str, Path]:
    return _files("experiments", "*.toml")
