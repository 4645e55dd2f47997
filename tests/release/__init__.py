COMMITS = {"0.1.0": "e17b7de", "0.2.0": "dbc058b"}
"""The commit of each release, which also names its record in this folder."""
