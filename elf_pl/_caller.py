"""Warnings that point to the user's own line, by whichever front end it came."""

import inspect
import os
import warnings

PACKAGE = os.path.dirname(__file__) + os.sep


def warn_the_caller(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
