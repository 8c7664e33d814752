"""Devices, families of problems, and peers. They measure nothing themselves."""
