"""The registry and the built-in backends. A backend takes a batch of circuits and gives counts."""
