"""Quick estimates of gains against nested sets, by which `ladder` turns most rows away."""
