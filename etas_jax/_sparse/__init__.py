"""A likelihood whose cost grows with the number of events, not with the number of their pairs."""
