"""Trees of older formats, brought to the present one when their file is opened."""

from typing import TypeVar

Tree = TypeVar("Tree", bound=dict)


def migrated(tree: Tree, version: int) -> Tree:
    """The tree of a file of format `version`, as the present format would hold it."""
    return tree
