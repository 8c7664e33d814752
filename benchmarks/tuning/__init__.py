"""Scripts that set the constants of the source, on seeds that no benchmark uses."""
