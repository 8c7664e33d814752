"""From options to results: a batch of problems in shared rounds, and a series of batches."""
