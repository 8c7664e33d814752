"""From options to a result: setting a run up, the loop over rounds, resuming, forecasts and progress."""
