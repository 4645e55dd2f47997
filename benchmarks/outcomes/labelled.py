"""Five labelled data sets, each shuffled and split into a pool to select from and a test set."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from benchmarks import datasets

ADULT = datasets.DATA / "labelled" / "adult-train.csv.gz"
POOL_ROWS, TEST_ROWS = 6000, 4000


class Split(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    test_x: np.ndarray
    test_y: np.ndarray


def embedded(name):
    table = pq.read_table(datasets.DATA / "labelled" / f"{name}.parquet")
    x = table["embedding"].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
    return x.astype(np.float32), np.array(table["label"].to_pylist())


def standardised(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def adult_table():
    return pd.read_csv(ADULT, header=None, skipinitialspace=True)


def adult():
    table = adult_table()
    y = table.pop(14).to_numpy()
    numbers = table.select_dtypes("number")
    one_hot = pd.get_dummies(table.drop(columns=numbers.columns)).to_numpy(float)
    return np.hstack([standardised(numbers.to_numpy(float)), one_hot]) / 3.2, y


SETS = {
    "tweets": datasets.tweets,
    "banking77": lambda: embedded("banking77"),
    "ag-news": lambda: embedded("ag-news"),
    "letter": lambda: (standardised(datasets.letter()) / 4, datasets.letter_classes()),
    "adult": adult,
}


@cache
def split(name, seed=0):
    x, y = SETS[name]()
    order = np.random.default_rng(seed).permutation(len(x))
    x, y = x[order].astype(np.float32), np.unique(y, return_inverse=True)[1][order]
    count = min(POOL_ROWS, len(x) * 3 // 4)
    return Split(x[:count], y[:count], x[count:][:TEST_ROWS], y[count:][:TEST_ROWS])
