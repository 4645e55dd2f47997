"""`graph-greedy`: facility location at any k, by greedy on a graph of nearest neighbours.

`algorithm.py` has the class in the registry, and `stages.py` the table of what runs, in order.
The rows are cut into *shards*, and the tasks of each stage pass `outputs.py` on through a scratch
folder. A process runs the tasks one after another, and Beam spreads them over its workers.
"""
