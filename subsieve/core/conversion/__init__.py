"""Recognises the containers of other libraries, and takes them apart into plain data.

Plain data is Arrow, numpy, scipy's CSR or Python's own values. `formats.memory` makes batches of
it, and `matrices` makes the matrix of a reference or a query.
"""
