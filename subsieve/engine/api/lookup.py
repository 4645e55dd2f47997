"""Finds in the input the rows that picks name, by their ids or their row numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Keys
from subsieve.core.arrow.columns import taken
from subsieve.core.block import POSITION_BITS, Block
from subsieve.core.pick import Pick
from subsieve.core.spellings import id_tokens
from subsieve.engine.planning.plan import Plan
from subsieve.errors import InputError, UsageError
from subsieve.formats.batch import Batch
from subsieve.formats.columns.binding import Binder

# The file number of rows that come from none of the inputs, so that their keys match no input row.
ELSEWHERE = 2**21


def keys_of(plan: Plan, picks: Sequence[Pick], files: Sequence[str] = ()) -> Keys:
    """Return the key that each pick has, or would have, in input made of these files."""
    if plan.layout.id:
        return keys_of_ids(plan, [pick.id for pick in picks])
    keys = []
    for place, pick in enumerate(picks):
        if pick.file is None and len(files) > 1 and not pick.record:
            raise UsageError("With several input files, a row's number needs its file. Use --id.")
        source = _source(pick.file, files)
        if source is not None and str(pick.id).isdecimal() and int(pick.id) < 1 << POSITION_BITS:
            keys.append(source << POSITION_BITS | int(pick.id))
        elif pick.record:
            keys.append(ELSEWHERE << POSITION_BITS | place)
        elif source is None:
            raise InputError(f"Row {pick.id!r} is from {pick.file}, which is not among the inputs.")
        else:
            raise UsageError(f"{pick.id!r} is not a row number. Name the column of ids with --id.")
    return np.array(keys, np.uint64)


def keys_of_ids(plan: Plan, ids: list[Any]) -> Keys:
    """Return the keys of these values of the id column. Other programs may write 7 as "7.0"."""
    kind = plan.layout.id_type
    if kind is not None and pa.types.is_integer(kind):
        ids = [
            int(whole[1]) if (whole := re.fullmatch(r"\s*(-?\d+)(\.0*)?\s*", str(each))) else each
            for each in ids
        ]
    return id_tokens(ids, kind)


def among(block: Block, keys: Keys) -> Block:
    """Return the rows of a block that have one of these keys."""
    return block.detached(np.flatnonzero(np.isin(block.keys, keys)))


def looked_up(binder: Binder, batches: Iterable[Batch], keys: Keys) -> Block:
    """Return the first sound row with each of the keys. Stop reading once all are found."""
    blocks = []
    keys_only = Binder(replace(binder.layout, weight=None), ())
    for batch in batches if len(keys) else ():
        bare = keys_only.bind(batch)
        rows = np.flatnonzero(bare.kept)[np.isin(bare.block.keys, keys)]
        if len(rows):
            some = replace(batch, table=taken(batch.table, rows), positions=batch.positions[rows])
            blocks.append(binder.bind(some).block.detached())
            keys = keys[~np.isin(keys, blocks[-1].keys)]
        if not len(keys):
            break
    return Block.concat(blocks).distinct()


def in_order(found: Sequence[Block], keys: Keys, picks: Sequence[Pick]) -> Block:
    """Put the rows that `among` found into the order of the picks, or name one that is missing."""
    block = Block.concat(found).distinct()
    places = {key: place for place, key in enumerate(block.keys.tolist())}
    for key, pick in zip(keys.tolist(), picks, strict=True):
        if key not in places:
            raise InputError(f"Row {pick.id!r} is not in the input, or was rejected.")
    return block.detached(np.array([places[key] for key in dict.fromkeys(keys.tolist())], np.int64))


def _source(file: str | None, files: Sequence[str]) -> int | None:
    if file is None:
        return 0
    if file in files:
        return files.index(file)
    # The same file may have been reached by another path.
    alike = [at for at, each in enumerate(files) if _base(each) == _base(file)]
    return alike[0] if len(alike) == 1 else None


def _base(path: str) -> str:
    return path.replace("\\", "/").rsplit("/", 1)[-1]
