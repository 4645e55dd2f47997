"""What a run embeds its text with, and where it keeps the vectors."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Dense
from subsieve.core.conversion.arraylike import is_sparse, to_numpy
from subsieve.core.threads import spans, user_code
from subsieve.errors import OracleError, UsageError
from subsieve.formats.embedding.cache import VectorCache
from subsieve.formats.embedding.model import load_model
from subsieve.formats.files.filesystem import FileSystem

AnyModel = str | os.PathLike[str] | Callable[[list[str]], Any]
"""A name on the Hub, a folder, or a function from a list of texts to a matrix."""

VECTOR_COLUMN = "__subsieve_vector__"
"""Holds each row's vector, if a step before the binder has made it. It is no part of the record."""

_OWN = "function "
_MOST_TEXTS = 4096


@dataclass(frozen=True)
class Embedder:
    """Embedders are equal if their models have the same name."""

    name: str
    function: Callable[[list[str]], Any] | None = field(default=None, compare=False)
    cache: VectorCache | None = field(default=None, compare=False)

    @staticmethod
    def of(model: AnyModel) -> Embedder:
        """Take what the user gave as `embed`."""
        if isinstance(model, str | os.PathLike):
            return Embedder(os.fspath(model).rstrip("/") or "/")
        function = getattr(model, "encode", model)  # Such as a SentenceTransformer.
        if not callable(function):
            raise UsageError("embed must be a model's name, its folder, or a function of texts.")
        named = function if hasattr(function, "__qualname__") else type(function)
        return Embedder(f"{_OWN}{named.__module__}:{named.__qualname__}", function)

    @property
    def lacks_function(self) -> bool:
        """Whether it has only the stored name of the user's own function."""
        return self.function is None and self.name.startswith(_OWN)

    @property
    def uncached(self) -> Embedder:
        """The same without a folder, for a few texts that are not the input's."""
        return replace(self, cache=None)

    def caching_in(self, folder: str, files: FileSystem, *, lasts: bool = False) -> Embedder:
        """Return the same with its vectors kept in a folder, unless it has one already."""
        return self if self.cache else replace(self, cache=VectorCache(folder, files, lasts))

    def check(self) -> None:
        """Refuse, before any work is done, a model that cannot be had or a cache of another."""
        if self.lacks_function:
            raise UsageError(f"The {self.name} is not stored. Pass it again as embed.")
        if self.function is None:
            load_model(self.name)
        if self.cache and self.cache.lasts:
            self.cache.check(self.name, self._computed)

    def vectors(self, texts: pa.Array) -> Dense:
        """Return a vector for each text. There must be one, and none may be null."""
        coded = texts.cast(pa.large_string()).dictionary_encode()
        parts = [coded.dictionary[span] for span in spans(len(coded.dictionary), _MOST_TEXTS)]
        found = [
            self.cache.vectors(part, self.name, self._computed)
            if self.cache
            else self._computed(part)
            for part in parts
        ]
        if len({vectors.shape[1] for vectors in found}) > 1:
            raise OracleError(f"The {self.name} gave vectors of different lengths.")
        return np.asarray(np.concatenate(found)[coded.indices.to_numpy()])

    def _computed(self, texts: pa.Array) -> Dense:
        if self.function is None:
            return load_model(self.name)(texts.to_pylist())
        try:
            if is_sparse(given := user_code(self.function)(texts.to_pylist())):
                raise TypeError("Its vectors are sparse. Select from that matrix, without embed.")
            found = np.array(to_numpy(given), np.float32)
        except Exception as error:  # The user's code may raise anything.
            raise OracleError(f"The {self.name} failed to embed: {error!r}") from error
        if found.ndim != 2 or len(found) != len(texts) or not found.size:
            raise OracleError(
                f"The {self.name} must give one vector for each text. For {len(texts):,} texts it "
                f"gave the shape {found.shape}."
            )
        return found


def require_same_model(what: str, stored: Embedder | None, asked: Embedder | None) -> None:
    """Refuse to add to stored vectors those of another model, which are not comparable."""
    if stored != asked:
        then, now = (each.name if each else "no model" for each in (stored, asked))
        raise UsageError(f"{what} was made with {then}, and embed now gives {now}.")
