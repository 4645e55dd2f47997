"""Scratch folders on any Beam file system."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from typing import Any

from subsieve.core import codec
from subsieve.core.scratch import check_space, write_local
from subsieve.formats.files.streams import blaming
from subsieve.transforms.io.files import BeamFiles


@dataclass(frozen=True)
class FolderScratch:
    """Keeps each tree in a file of a folder that all workers can reach."""

    folder: str

    def put(self, name: str, tree: Any) -> None:
        """Store a tree, in place of any earlier one."""
        write = BeamFiles().write if "://" in self.folder else write_local
        write(f"{self.folder}/{name}", codec.encode(tree))

    def get(self, name: str) -> Any:
        """Return what was stored."""
        with blaming(path := f"{self.folder}/{name}"), BeamFiles().open(path) as file:
            return codec.decode(file.read(), path)

    def of_group(self, group: str, needed: int) -> FolderScratch:
        """Return a group's own folder, unless a local disk lacks the space that it needs."""
        if needed and "://" not in self.folder:
            os.makedirs(self.folder, exist_ok=True)
            check_space(self.folder, needed)
        return FolderScratch(f"{self.folder}/{hashlib.sha256(group.encode()).hexdigest()[:20]}")
