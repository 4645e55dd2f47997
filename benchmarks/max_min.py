"""`max-min` beside plain farthest-point traversal in numpy."""

import time

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks import datasets, tables
from subsieve import Selector, select

STARTS = 5


def plain_traversal(x, k, start):
    """The usual loop, with one matrix-vector product a pick."""
    squares = np.einsum("ij,ij->i", x, x)
    nearest, picks = np.full(len(x), np.inf, x.dtype), [start]
    for _ in range(k - 1):
        np.minimum(nearest, squares + squares[picks[-1]] - 2 * (x @ x[picks[-1]]), out=nearest)
        picks.append(int(nearest.argmax()))
    return picks


def streamed(x, k):
    selector = Selector("max-min", k, settings={"megabytes": 0.1})
    for start in range(0, len(x), 1000):
        selector.update(x[start : start + 1000])
    return selector.result().ids


def timed(function, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def main():
    head = ["least distance", "of the loop's best", "from a coreset"]
    head += ["seconds", "the loop's", "CPU seconds", "the loop's"]
    tables.heading(f"max-min, and the plain loop from {STARTS} starts", "data", "k", *head)
    for name, x in {"letter": datasets.letter(), "tweets": datasets.tweets()[0]}.items():
        select(x[:3000], "max-min", 50)  # So that compiling is not on the clock.
        for k in (200, 3000):
            loops = [timed(plain_traversal, x, k, start) for start in range(STARTS)]
            best = max(pdist(x[picks]).min() for picks, _, _ in loops)
            summary, wall, cpu = timed(select, x, "max-min", k)
            least, coreset = pdist(x[summary.ids]).min(), pdist(x[streamed(x, k)]).min()
            loop_wall, loop_cpu = np.min([times for _, *times in loops], axis=0)
            tables.row(name, k, least, least / best, coreset / best, wall, loop_wall, cpu, loop_cpu)


if __name__ == "__main__":
    main()
