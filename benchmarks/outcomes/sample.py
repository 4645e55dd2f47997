"""How close `mmd`'s sample of a census table comes to the shares of its categories."""

import json
import subprocess
import sys

import numpy as np

from benchmarks import tables
from benchmarks.outcomes.labelled import ADULT, adult_table

DRAWS = 20
COUNTRY = 13


def error(table, rows):
    """The mean, over the columns of categories, of the total variation distance of the shares."""
    columns = (table[name] for name in table.select_dtypes(exclude="number"))
    gaps = (
        c.iloc[rows].value_counts(True).sub(c.value_counts(True), fill_value=0) for c in columns
    )
    return float(np.mean([gap.abs().sum() / 2 for gap in gaps]))


def picks(*flags):
    command = [sys.executable, "-m", "subsieve", "select", ADULT, "--json", *flags]
    summary = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return [pick["id"] for pick in summary["selected"]]


def main():
    table, rng = adult_table(), np.random.default_rng(0)
    tables.heading("Error in the shares", "k", "random", "`mmd`", "ratio", "countries")
    for share, flags in ((0.02, ()), (0.1, ()), (0.02, ("--at-least", f"{COUNTRY}=1"))):
        rows = picks("--objective", "mmd", "-k", str(share), *flags)
        draws = [rng.choice(len(table), len(rows), replace=False) for _ in range(DRAWS)]
        random, ours = np.mean([error(table, each) for each in draws]), error(table, rows)
        countries = f"{table[COUNTRY].iloc[rows].nunique()} of {table[COUNTRY].nunique()}"
        tables.row(
            " ".join([f"{share:.0%}", *flags]), float(random), ours, ours / random, countries
        )
