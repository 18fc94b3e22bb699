"""Print docs/options.md from the stages' own declarations."""

import sys

from sfmpipe.options import Options
from sfmpipe.runner.settings import RunOptions, describe_values
from sfmpipe_stages import PIPELINE

HEAD = """# Options

Set these with `--set NAME=VALUE` or in a [configuration file](usage.md#quality-and-options). A *detection
pixel* is one of the reduced copy on which features were found. `scripts/write_options.py` prints this page.

| option | default | takes | meaning |
|---|---|---|---|"""


def shown(value: object) -> str:
    return "none" if value is None else str(value).lower()


def print_rows(prefix: str, kind: type[Options]) -> None:
    for name, field in kind.model_fields.items():
        others = [f"{quality}: {shown(own[name])}" for quality, own in kind.by_quality.items() if name in own]
        default = shown(field.default) + (f" ({', '.join(others)})" if others else "")
        print(f"| `{prefix}{name}` | {default} | {describe_values(kind, name)} | {field.description} |")


sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # also on Windows
print(HEAD)
print_rows("", RunOptions)
for stage in PIPELINE:
    print_rows(f"{stage.name}.", stage.options_type)
