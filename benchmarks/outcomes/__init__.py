"""What selections do for their users: accuracy, closeness to the data, good prefixes."""
