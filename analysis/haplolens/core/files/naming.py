"""Names for samples, from the paths of their files."""

import os
from collections.abc import Sequence
from pathlib import Path


def labels_of_paths(paths: Sequence[Path]) -> list[str]:
    """Their folders if those tell the files apart, or else their names, or else both."""
    paths = [path.absolute() for path in paths]
    root = Path(os.path.commonpath([path.parent for path in paths]))
    for labels in (
        ["_".join(path.parent.relative_to(root).parts) for path in paths],
        [path.name.split(".")[0] for path in paths],
        ["_".join(path.relative_to(root).parts) for path in paths],
    ):
        if all(labels) and len(set(labels)) == len(labels):
            break
    return labels
