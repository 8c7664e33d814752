"""The rounds of a batch: planning, sending and telling each, and showing how far they are."""
