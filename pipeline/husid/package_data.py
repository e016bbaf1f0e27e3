"""The data files that ship in the package."""

from importlib.resources import files
from importlib.resources.abc import Traversable


def data_files(folder: str, suffix: str) -> list[Traversable]:
    """A folder's files of one kind, by name, without those that file managers and editors leave."""
    found = files("husid").joinpath(*folder.split("/")).iterdir()
    return sorted((f for f in found if f.name.endswith(suffix) and f.name[0].isalnum()), key=str)
