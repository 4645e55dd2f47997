"""What a summary may claim under minimum quotas, and what it must say of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Ints, Keys
from subsieve.core.block import Block
from subsieve.core.notes import Note, NoteCode
from subsieve.formats.columns.quotas import some_named, value_names
from subsieve.oracles import Cardinality, Constraint, Quota
from subsieve.oracles.constraints.at_least import meets_minimums, minimums_of, size_limit


def why_unproven(surveyed: Problem, supplied: Constraint, chosen: Block) -> str | None:
    """Say why the minimums void an algorithm's ratio, or return None.

    The ratio is for a set that can be completed. It holds for the completed set if no row had to
    leave and none lowered the value.

    Args:
        surveyed: The problem that the algorithm solved.
        supplied: Its constraint, with the minimums fitted to the candidates.
        chosen: The selection.
    """
    if not (minimums := minimums_of(supplied)):
        return None
    if not surveyed.monotone:
        return "the rows that are added for the minimums may lower this objective"
    assumed, actual = minimums_of(surveyed.constraint)[0].supply, minimums[0].supply
    others = [
        part
        for part in supplied.parts
        if not isinstance(part, Cardinality)
        and not (isinstance(part, Quota) and part.column == minimums[0].column and part.p == 1)
    ]
    if len(others) > 1 or assumed.most_values > 1:
        return "rows may have had to make way for the minimums"
    if not meets_minimums(supplied, chosen):
        return "the minimums are not met"
    if assumed.owed.sum() > actual.owed.sum():
        return "a value has fewer different ids than the rows that were counted for its minimum"
    return None


def minimum_notes(
    constraint: Constraint, chosen: Block, others: Sequence[Block] = (), *, searched: bool = True
) -> list[Note]:
    """Name the values that are below their minimums.

    `others` are more rows whose records may spell them. `searched` is false for a user's selection.
    """
    notes, k = [], size_limit(constraint)
    for part in minimums_of(constraint):
        supply, held = part.supply, part.tally(chosen)
        if (held >= supply.minimums).all():
            continue
        names = value_names(part, Block.concat([chosen, *others]))
        if listed := _short(names, supply.values, held, supply.owed):
            why = " No selection was found that meets them within the other limits." * searched
            if supply.least_size > k:
                why = f" Together they need more than k = {k:,} rows."
            text = f"The minimums on {part.column!r} are not met: {listed}.{why}"
            notes.append(Note(NoteCode.UNMET_MINIMUM, text))
        else:
            listed = _short(names, supply.values, held, supply.minimums)
            text = (
                f"Some values of {part.column!r} have fewer rows than their minimum, and gave all "
                f"that they have: {listed}."
            )
            notes.append(Note(NoteCode.SCARCE_VALUE, text))
    return notes


def _short(names: Mapping[int, Any], values: Keys, held: Ints, wanted: Ints) -> str:
    """List the values of which fewer rows are held than wanted."""
    texts = []
    for place in np.flatnonzero(held < wanted):
        value = int(values[place])
        name = repr(str(names[value])) if value in names else "a value"
        texts.append(f"{name} has {held[place]:,} of {wanted[place]:,}")
    return some_named(texts)
