"""Time and memory for 10% of a million embeddings, beside facility location."""

import tempfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import datasets, tables
from benchmarks.large_k.scale import GROUP_ROWS, embeddings
from benchmarks.speed import on_beam

ROWS, LABELS = 1_000_000, 16
JOBS = {
    "facility location": ["--objective", "facility-location", "--kernel", "cosine"],
    "`--label`": ["--label", "topic"],
    "`mmd`": ["--objective", "mmd"],
}


def write(path):
    """A row's label is the nearest of some tweets."""
    rng, topics = np.random.default_rng(0), datasets.tweets()[0][:LABELS]
    schema = pa.schema({"embedding": pa.list_(pa.float16(), 384), "topic": pa.int64()})
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for _ in range(ROWS // GROUP_ROWS):
            x = embeddings(rng, GROUP_ROWS)
            vectors = pa.FixedSizeListArray.from_arrays(x.ravel(), 384)
            writer.write_table(pa.table([vectors, (x @ topics.T).argmax(axis=1)], schema=schema))


def main():
    tables.heading("10% of a million embeddings", "job", "seconds", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        write(path := f"{folder}/big.parquet")
        usual = ["--features", "embedding", "-k", "10%", "--output", f"{folder}/keep.parquet"]
        for name, flags in JOBS.items():
            job = on_beam.SUBSIEVE, "select", path, *usual, *flags
            tables.row(name, *on_beam.run(*job, repeats=1))
