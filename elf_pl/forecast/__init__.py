"""What can be said of a run before anything is spent on it.

A *rehearsal* is the real loop, run on made-up counts. A forecast is the mean of several.
"""
