"""Orbital element files, and the sets that a scenario takes from one."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from itntn_env.arrays import Table


@dataclass(frozen=True, eq=False)
class ElementFile:
    """All that a file holds, in its order."""

    path: Path
    names: tuple[str, ...] = field(repr=False)
    sets: Table = field(repr=False)  # ELEMENT_SET


@dataclass(frozen=True)
class ElementSets:
    """One element set for each satellite of a tier. Two are equal if their `digest` is."""

    file: ElementFile = field(compare=False)  # whole, so that no override has to read it again
    sets: Table = field(compare=False, repr=False)  # ELEMENT_SET, by rising catalogue number
    start_utc_s: float = field(compare=False)  # the earliest start of an episode
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        content = self.sets.tobytes() + f"{self.start_utc_s:.6f}".encode()
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest())

    @property
    def path(self) -> Path:
        return self.file.path


def read_element_file(file: str) -> ElementFile:
    raise NotImplementedError
