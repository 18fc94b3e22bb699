"""What the commands that build on a model say of one that is doubtful."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sfmpipe.api.reconstruction import Reconstruction


def print_doubts(model: Reconstruction) -> None:
    if model.verdict == "doubtful":
        print("Warning: this model is doubtful, and so is whatever is made from it.", flush=True)
        for problem in model.problems:
            print(f"  {problem}", flush=True)
