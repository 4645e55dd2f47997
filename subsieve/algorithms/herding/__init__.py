"""`herding`: kernel herding in k-means cells, for `mmd` and for training sets.

It runs on the shards of `graph-greedy`. Each shard puts its rows in order (`order.py`), and one
task takes the first k of all shards that fit the constraint (`stages.py`).
"""
