"""The base of every step's options: the thresholds that decide its result, checked and documented."""

from typing import ClassVar

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """A stage's options. `by_quality` overrides their defaults for `--quality fast` and `high`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    by_quality: ClassVar[dict[str, dict[str, object]]] = {}
