"""Rows that the user names: those already chosen, and selections to be scored."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Keys, Mask
from subsieve.core.block import POSITION_BITS, Block
from subsieve.core.conversion.arraylike import dimensions, is_array, is_column, is_sparse, is_table
from subsieve.core.conversion.columns import python_values, taken
from subsieve.core.conversion.values import builtin, is_labelled, is_record
from subsieve.core.pick import Pick
from subsieve.core.spellings import id_tokens
from subsieve.engine.local import chunks_of
from subsieve.engine.planning.plan import Plan
from subsieve.engine.planning.reference import with_matched_reference, with_reference_columns
from subsieve.errors import InputError, UsageError
from subsieve.formats.batch import Batch
from subsieve.formats.columns.binding import Binder
from subsieve.formats.dicts import batches_from_dicts
from subsieve.formats.memory.columns import Mixed, column_of
from subsieve.formats.memory.containers import batches_of
from subsieve.summary import Summary

# The file number of rows that come from none of the inputs, so that their keys match no input row.
ELSEWHERE = 2**21


def with_given(plan: Plan, given: Any, batches: Iterable[Batch] | None = None) -> Plan:
    """Return a settled plan with the `given` argument in it. Ids are looked up in `batches`."""
    if given is None:
        return plan
    given = list(given) if isinstance(given, Iterator) else given
    if (earlier := _as_picks(given)) is not None:
        return plan.with_given(block_of_picks(plan, earlier))
    layout = plan.layout
    if is_labelled(given) and {*layout.features, layout.items, layout.text} & {*given.index}:
        given = [given]  # One row of a frame.
    values = _single_values(given)
    if values is None or (layout.text and not layout.id and isinstance(values[0], str)):
        rows = {layout.text: values} if values else given
        return plan.with_given(block_of(plan, batches_of(rows)))
    if _is_vector(plan, values, batches is not None):
        return plan.with_given(block_of(plan, batches_of(_one_row(plan, values))))
    if batches is None:
        raise UsageError("A stream cannot look rows up by id or mask. Give the rows themselves.")
    return plan.with_given(_looked_up(plan, values, batches))


def settled_on_given(plan: Plan, given: Any) -> Plan:
    """Do as `with_given` does where the input cannot be previewed: the given rows stand in."""
    plan = with_reference_columns(plan)
    if given is None:
        return plan
    given = list(given) if isinstance(given, Iterator) else given
    picks = _as_picks(given)
    rows = given if picks is None else [pick.record for pick in picks]
    if (values := _single_values(rows)) and isinstance(values[0], float):
        given = rows = [rows]
    plan = plan.settled([batch.table for batch in batches_of(rows)])
    return with_given(with_matched_reference(plan), given)


def _single_values(given: Any) -> list[Any] | None:
    """Return ids, a mask or one vector as a list; None if there are rows, or nothing."""
    if isinstance(given, Mapping) or is_record(given) or is_table(given) or is_sparse(given):
        return None
    if is_array(given) and dimensions(given) > 1:
        return None
    if isinstance(given, Set) or not is_column(given):
        given = sorted(given, key=str) if isinstance(given, Set) else [given]
    first: Any = next(iter(_cells(given, 1)), [])
    if is_column(first) or isinstance(first, Mapping | Set) or is_record(first):
        return None
    return _cells(given, None)


def _cells(given: Any, count: int | None) -> list[Any]:
    if is_array(given) and not isinstance(column := column_of("given", given), Mixed):
        return python_values(column[:count])
    return [_plain(builtin(value)) for value in itertools.islice(given, count)]


def _plain(value: Any) -> Any:
    """Return a numpy number as Python's. A numpy time would become a number, so it stays."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "Mm" else value


def _is_vector(plan: Plan, values: list[Any], searchable: bool) -> bool:
    """Tell one row of numbers from ids, which pandas also gives as floats."""
    if not isinstance(values[0], float):
        return False
    layout = plan.layout
    if layout.id_type is not None and pa.types.is_floating(layout.id_type) and searchable:
        return False
    whole = all(isinstance(value, float) and value.is_integer() for value in values)
    return not (whole and searchable) or len(values) == (layout.width or len(layout.features))


def _one_row(plan: Plan, values: list[Any]) -> Any:
    names = plan.layout.features
    if plan.layout.width == 1 or (plan.layout.width is None and len(names) == 1):
        return {names[0]: np.array(values)[:, None] if plan.layout.width else values}
    if len(names) == len(values) and plan.layout.width is None:
        return [dict(zip(names, values, strict=True))]
    return [{names[0]: values} if len(names) == 1 else values]


def _looked_up(plan: Plan, values: list[Any], batches: Iterable[Batch]) -> Block:
    """Find the rows that ids name, or that a mask marks."""
    truths = all(isinstance(value, bool) for value in values)
    # Ids are not repeated, so a long list of nothing but 0 and 1 is a mask too.
    if truths or (len(values) > 2 and all(value in (0, 1) for value in values)):
        return _masked(plan, np.array(values, np.bool_), batches)
    picks = picks_of_ids(int(v) if isinstance(v, float) and v.is_integer() else v for v in values)
    keys = keys_of(plan, picks)
    return in_order([found_in(plan, batch, keys) for batch in batches], keys, picks)


def _masked(plan: Plan, mask: Mask, batches: Iterable[Batch]) -> Block:
    marked, found, count = np.flatnonzero(mask), [], 0
    for chunk in chunks_of(plan, batches):
        count += chunk.tally.read + chunk.tally.rejected
        found.append(chunk.block.detached(np.flatnonzero(np.isin(chunk.block.serials, marked))))
    if count != len(mask):
        raise UsageError(f"given is a mask of {len(mask):,} values, but there are {count:,} rows.")
    block = Block.concat(found)
    if len(lost := np.setdiff1d(marked, block.serials)):
        raise InputError(f"Row {lost[0]} is marked as given, but was rejected.")
    return block.distinct().detached()


def _as_picks(given: Any) -> Sequence[Pick] | None:
    if isinstance(given, Summary):
        return given.selected
    if isinstance(given, Pick):
        return [given]
    listed = isinstance(given, list | tuple) and given and isinstance(given[0], Pick)
    return given if listed else None


def keys_of(plan: Plan, picks: Sequence[Pick], files: Sequence[str] = ()) -> Keys:
    """Return the key that each pick has, or would have, in input made of these files."""
    if plan.layout.id:
        return id_tokens([pick.id for pick in picks], plan.layout.id_type)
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


def block_of(plan: Plan, batches: Iterable[Batch]) -> Block:
    """Make a block of rows that are not part of the input. All of them must be sound."""
    binder = replace(plan.binder, strict=True, given=Block.empty())
    try:
        blocks = [binder.bind(replace(batch, source=ELSEWHERE)).block for batch in batches]
    except InputError as error:
        raise InputError(f"A given row cannot be used. {error}") from error
    block = Block.concat(blocks)
    return block.detached(np.argsort(block.serials))


def block_of_picks(plan: Plan, picks: Sequence[Pick], files: Sequence[str] = ()) -> Block:
    """Make a block from the records of an earlier summary."""
    batches = batches_from_dicts([pick.record for pick in picks], np.arange(len(picks)))
    return replace(block_of(plan, batches), keys=keys_of(plan, picks, files))


def among(block: Block, keys: Keys) -> Block:
    """Return the rows of a block that have one of these keys."""
    return block.detached(np.flatnonzero(np.isin(block.keys, keys)))


def found_in(plan: Plan, batch: Batch, keys: Keys) -> Block:
    """Do as `among` does for a batch, and make features of no other rows."""
    bare = Binder(plan.layout, ()).bind(batch)
    rows = np.flatnonzero(bare.kept)[np.isin(bare.block.keys, keys)]
    some = replace(batch, table=taken(batch.table, rows), positions=batch.positions[rows])
    return plan.binder.bind(some).block.detached() if len(rows) else Block.empty()


def in_order(found: Sequence[Block], keys: Keys, picks: Sequence[Pick]) -> Block:
    """Put the rows that `among` found into the order of the picks, or name one that is missing."""
    block = Block.concat(found).distinct()
    places = {key: place for place, key in enumerate(block.keys.tolist())}
    for key, pick in zip(keys.tolist(), picks, strict=True):
        if key not in places:
            raise InputError(f"Row {pick.id!r} is not in the input, or was rejected.")
    return block.detached(np.array([places[key] for key in dict.fromkeys(keys.tolist())], np.int64))


def picks_of_ids(ids: Iterable[Any]) -> list[Pick]:
    """Return picks that have nothing but an id."""
    return [Pick(_plain(name), None, 0, {}) for name in ids]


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
