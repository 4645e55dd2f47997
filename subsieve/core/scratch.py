"""Where the tasks of a run leave arrays for one another."""

from __future__ import annotations

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from subsieve.core import codec
from subsieve.core.block import Block
from subsieve.errors import OutputError, UsageError
from subsieve.formats.files.streams import blaming

BUFFER_BYTES = 2**27
_ELSEWHERE = "Set TMPDIR or --temp_location to a folder with more space."
Part = tuple[str, str]
"""The key of some stored rows, and the name that they have."""


class Scratch(Protocol):
    """Trees that the codec can store, by name. What `get` returns must not be changed."""

    def put(self, name: str, tree: Any) -> None:
        """Store a tree, in place of any earlier one."""

    def get(self, name: str) -> Any:
        """Return what was stored."""


@dataclass(frozen=True)
class DiskScratch:
    """Keeps each tree in a file of a folder on this machine."""

    folder: str

    def put(self, name: str, tree: Any) -> None:
        write_local(os.path.join(self.folder, name), codec.encode(tree))

    def get(self, name: str) -> Any:
        with blaming(path := os.path.join(self.folder, name)):
            return codec.decode(Path(path).read_bytes(), path)


@dataclass
class LocalScratch:
    """Keeps trees in memory, or in a temporary folder that goes when this object does."""

    on_disk: bool = False

    def __post_init__(self) -> None:
        self._trees: dict[str, Any] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="subsieve-") if self.on_disk else None

    def put(self, name: str, tree: Any) -> None:
        if self._folder is None:
            self._trees[name] = tree
            return
        DiskScratch(self._folder.name).put(name, tree)

    def get(self, name: str) -> Any:
        if self._folder is None:
            return self._trees[name]
        return DiskScratch(self._folder.name).get(name)

    def close(self) -> None:
        """Free the memory or the folder."""
        self._trees.clear()
        if self._folder is not None:
            self._folder.cleanup()


@dataclass
class PartWriter:
    """Collects blocks under keys, and stores them in parts of a useful size.

    Only the parts that `close` lists are ever read, so a task that is retried leaves no trace.
    """

    scratch: Scratch
    nbytes: int = 0
    _held: dict[str, list[Block]] = field(default_factory=dict)
    _parts: list[Part] = field(default_factory=list)

    def add(self, key: str, block: Block) -> None:
        """Take some rows."""
        self._held.setdefault(key, []).append(block)
        self.nbytes += block.nbytes
        if self.nbytes > BUFFER_BYTES:
            self.close()

    def close(self) -> list[Part]:
        """Store what is held, and return all parts so far."""
        while self._held:
            key, blocks = self._held.popitem()
            self._parts.append((key, name := f"{key}-{uuid.uuid4().hex}"))
            self.scratch.put(name, Block.concat(blocks))
        self.nbytes = 0
        return self._parts


def by_key(parts: Iterable[Sequence[str]]) -> dict[str, list[str]]:
    """Return the names of each key's parts."""
    names: dict[str, list[str]] = {}
    for key, name in parts:
        names.setdefault(key, []).append(name)
    return names


def check_space(folder: str, needed: int) -> None:
    """Refuse a run whose scratch files would fill a local disk."""
    if needed > (free := shutil.disk_usage(folder).free):
        raise UsageError(
            f"This selection needs about {needed / 1e9:.1f} GB of temporary files, and {folder} "
            f"has {free / 1e9:.1f} GB free. {_ELSEWHERE}"
        )


def write_local(path: str, data: bytes) -> None:
    """Replace a file in one step. A scratch file need not outlast a crash, so it is not synced."""
    temporary = Path(f"{path}.{uuid.uuid4().hex}.tmp")
    try:
        temporary.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(data)
        temporary.replace(path)
    except OSError as error:
        raise OutputError(f"Could not write {path}: {error.strerror}. {_ELSEWHERE}") from error
