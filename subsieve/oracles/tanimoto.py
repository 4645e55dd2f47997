"""The Tanimoto similarity T = xy / (xx + yy - xy), which on sets and bits is the Jaccard index.

Where no value is negative, T is the inner product of points of length 1 in a space of infinite
dimension (Tripp et al. 2023). So 2 - 2T is a squared distance, but those points cannot be written
down. The rows stand in for them, with a mark that lasts through slicing, stacking and storing.
"""

from __future__ import annotations

import numpy as np

from subsieve.core.arrays import Features, Sparse, offsets
from subsieve.core.compiled import inlined
from subsieve.core.hashing import NO_TOKEN
from subsieve.errors import InputError


def as_points(features: Features) -> Sparse:
    """Return the rows in sparse form, each with the mark: `NO_TOKEN` with the value 0."""
    rows = features if isinstance(features, Sparse) else Sparse.from_dense(features)
    if rows.values.min(initial=0) < 0:
        raise InputError("The tanimoto kernel takes no negative values.")
    places = rows.indptr[:-1] + rows.row_sums(rows.tokens < NO_TOKEN).astype(np.int64)
    return Sparse(
        offsets(rows.lengths + 1),
        np.insert(rows.tokens, places, NO_TOKEN),
        np.insert(rows.amounts, places, 0.0),
    )


def is_marked(points: Features) -> bool:
    """Say whether these points came from `as_points`."""
    if not (isinstance(points, Sparse) and len(points) and len(points.values)):
        return False
    first = slice(0, points.indptr[1])
    return bool(((points.tokens[first] == NO_TOKEN) & (points.values[first] == 0)).any())


@inlined
def distance(squared: float, dot: float) -> float:
    """Return 2 - 2T, from |x - y|^2 and xy. Two empty rows are equal."""
    return 2 * squared / (squared + dot) if squared > 0 else 0.0
