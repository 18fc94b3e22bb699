"""Paths as callers give them."""

import os
from pathlib import Path
from typing import TypeAlias

from sfmpipe.errors import InputError

AnyPath: TypeAlias = str | os.PathLike[str]


def checked_path(argument: str, path: AnyPath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{argument} must be one path, not {type(path).__name__}.")
    return Path(path)
