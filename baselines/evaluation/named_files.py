"""The files that some code names, and so may open as it runs: a network's weights, say."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

MAX_FOLDER_FILES = 2000
# Loaders add these to a name, as `PPO.load("model")` does.
_ADDED_SUFFIXES = (".zip", ".npy", ".npz", ".pt", ".pth", ".pkl")
_RESULTS_MARKER = "evaluation.json"


class LargeFolderError(Exception):
    """A folder holds too many files to check."""


def named_files(names: Iterable[tuple[str, str]], *, loosely: bool) -> set[Path]:
    """The readable files behind some texts, each given with the folder that it is relative to.

    Loosely, a name may also lack a suffix, or stand for all that a folder holds.
    """
    found: set[Path] = set()
    for folder, name in names:
        if not name.strip("./\\~ "):
            continue
        path = os.path.join(folder, os.path.expanduser(name))  # noqa: PTH111, PTH118
        paths = [path] if loosely or "." in name else []
        if loosely:
            paths += [*(path + suffix for suffix in _ADDED_SUFFIXES), *_inside(path)]
        found |= {Path(each).resolve() for each in paths if _is_readable(each)}
    return found


def _is_readable(path: str) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)  # noqa: PTH113 (long names raise)


def _inside(path: str) -> Iterator[str]:
    """What a folder holds, apart from hidden files, caches and the evaluator's own results."""
    count = 0
    with contextlib.suppress(ValueError):  # a text with a null character is no path
        for folder, subfolders, files in os.walk(path):
            if _RESULTS_MARKER in files:
                subfolders.clear()
                continue
            subfolders[:] = [each for each in subfolders if not each.startswith((".", "__"))]
            if (count := count + len(files) + len(subfolders)) > MAX_FOLDER_FILES:
                raise LargeFolderError(
                    f"it names {path}, which holds over {MAX_FOLDER_FILES} files"
                )
            yield from (f"{folder}/{each}" for each in files if not each.startswith("."))
