"""From a caller's options and problems to runs and their circuits."""
