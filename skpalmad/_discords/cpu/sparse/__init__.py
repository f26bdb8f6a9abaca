"""The best-first search: probing the leader, a row of the distance matrix at a time."""
