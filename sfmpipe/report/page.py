"""Putting the page together from its assets, the cached exhibits and the run's fresh summary."""

import base64
import hashlib
import re
from dataclasses import asdict
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from sfmpipe.report.headline import headline
from sfmpipe.report.packing import script_json
from sfmpipe.runner.summary import Summary

_PLAIN_FOLDERS = ("images", "photos", "input", "frames")  # names that say nothing without their parent's
_ACCURACY = ("scale_error", "scale_bars", "control_rms_by_axis_m", "check_rms_by_axis_m")


def report_page(summary: Summary, exhibits: bytes) -> bytes:
    """`exhibits` is the JSON that the stage `report` made."""
    script = _bundled("main.js", set())
    fields = {
        b"style": _asset("report.css"),
        b"script": script,
        b"script_hash": base64.b64encode(hashlib.sha256(script).digest()),
        b"run": script_json(_run(summary)),
        b"exhibits": exhibits,
    }
    return re.sub(rb"\{\{(\w+)\}\}", lambda field: fields[field[1]], _asset("report.html"))


def _run(summary: Summary) -> dict[str, object]:
    """What the page shows of the summary. Reports get passed around, so GPS positions stay out."""
    source = Path(summary.input)
    return {
        "title": f"{source.parent.name}/{source.name}" if source.name in _PLAIN_FOLDERS else source.name,
        "version": version("sfmpipe"),
        "headline": asdict(headline(summary)),
        "models": [model | {"frame": model["frame"]["unit"]} for model in summary.models],
        "accuracies": [{key: model["frame"].get(key) for key in _ACCURACY} for model in summary.models],
        "photos": {
            name: {k: v for k, v in each.items() if k not in ("standard_errors", "file")}
            for name, each in summary.photos.items()
        },
        "stages": {name: stage["seconds"] for name, stage in summary.stages.items() if not stage["cached"]},
        "cached": [name for name, stage in summary.stages.items() if stage["cached"]],
        "locations": summary.stages.get("locations"),
        "repairs": summary.repairs,
        "seconds": summary.seconds,
    }


def _bundled(module: str, included: set[str]) -> bytes:
    """A script with each import replaced, once, by the module that it names. They all share one scope."""
    if module in included:
        return b""
    included.add(module)
    imports = re.compile(rb'^import \{[^}]*\} from "\./(.+)";\n', re.MULTILINE)
    return imports.sub(lambda line: _bundled(line[1].decode(), included), _asset(module))


def _asset(name: str) -> bytes:
    """Read as text: a browser hashes a script with plain line ends, whatever the checkout made of them."""
    return (files("sfmpipe.report") / "assets" / name).read_text("utf-8").encode()
