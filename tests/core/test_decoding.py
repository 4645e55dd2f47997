"""Lists are measured from Arrow's buffers, also when they are sliced or null."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from subsieve.core.arrow.decoding import lengths_of, offsets_of, viewed

LISTS = [[1, 2], [3, 4], [5, 6], None, [7, 8]]
KINDS = [pa.list_(pa.int8()), pa.large_list(pa.uint32()), pa.list_(pa.int64(), 2)]


@pytest.mark.parametrize("kind", [*KINDS, pa.list_view(pa.float32())], ids=str)
@pytest.mark.parametrize("rows", [slice(0, 0), slice(1, 3), slice(2, 5)], ids=str)
def test_lengths_and_offsets_cut_the_flat_values_into_the_lists(kind, rows):
    lists, expected = pa.array(LISTS, kind)[rows], [each or [] for each in LISTS[rows]]
    assert lengths_of(lists).tolist() == list(map(len, expected))
    pieces = np.split(viewed(lists.flatten()), offsets_of(lists))[1:-1]
    assert [piece.tolist() for piece in pieces] == expected


def test_selecting_from_matrices_does_not_import_pandas():
    program = """
import sys, numpy, scipy.sparse, subsieve
x = numpy.random.default_rng(0).random((50, 4))
subsieve.select(x, "feature-based", 3)
subsieve.select(scipy.sparse.csr_array(x.round()), "coverage", 3)
subsieve.oracles.FacilityLocation(reference={"a": x[:, 0]}, query=x.tolist(), gamma=1)
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
