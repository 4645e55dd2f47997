"""The accuracy of four learners on the picks of `label`, beside random and stratified samples."""

import warnings

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from benchmarks import tables
from benchmarks.outcomes.labelled import SETS, split
from subsieve import select

SHARES = (0.03, 0.1, 0.3)
DRAWS = 5


def fitted(model):
    return lambda data, rows: model().fit(data.x[rows], data.y[rows]).predict(data.test_x)


def kernel_ridge(data, rows):
    model = KernelRidge(alpha=0.3, kernel="rbf", gamma=1 / (2 * data.x.var(axis=0).sum()))
    targets = np.eye(data.y.max() + 1)[data.y[rows]]
    return model.fit(data.x[rows], targets).predict(data.test_x).argmax(axis=1)


LEARNERS = (
    fitted(lambda: LogisticRegression(C=10, max_iter=300)),
    fitted(lambda: KNeighborsClassifier(1)),
    kernel_ridge,
    fitted(lambda: RandomForestClassifier(50, random_state=0)),
)


def accuracies(data, rows):
    """In points, for each learner."""
    return np.array([100 * (learner(data, rows) == data.test_y).mean() for learner in LEARNERS])


def stratified(data, k, rng):
    order = rng.permutation(len(data.y))
    order = order[np.argsort(data.y[order], kind="stable")]
    return order[((np.arange(k) + rng.random()) * len(order) / k).astype(int)]


def gains(data, share):
    """Each method's points over the mean of random samples, for each learner."""
    k, rng = round(share * len(data.y)), np.random.default_rng(0)
    draws = [rng.choice(len(data.y), k, replace=False) for _ in range(DRAWS)]
    random = np.mean([accuracies(data, rows) for rows in draws], axis=0)
    ours = select(data.x, k=k, label="y", columns={"y": data.y}).ids
    by_class = np.mean([accuracies(data, stratified(data, k, rng)) for _ in range(3)], axis=0)
    return [accuracies(data, ours) - random, by_class - random]


def main():
    warnings.simplefilter("ignore")
    measured = np.array([[gains(split(name), share) for name in SETS] for share in SHARES])
    tables.heading("Points of accuracy over random", "", *(f"{s:.0%} kept" for s in SHARES))
    for method, name in enumerate(("`--label`", "stratified random")):
        for words, learners in (("three learners", slice(3)), ("random forest", slice(3, 4))):
            cells = measured[:, :, method, learners]
            row = (f"{each.mean():.1f} ({(each > 0).sum()} of {each.size})" for each in cells)
            tables.row(f"{name}, {words}", *row)
