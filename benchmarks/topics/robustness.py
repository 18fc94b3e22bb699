"""How often a model is wrong, and whether the run says so."""

import json
import shutil
from pathlib import Path

from benchmarks.bench import Bench, Figures
from sfmpipe.research.benchmark.robustness.attempts import SILENT
from sfmpipe.research.benchmark.robustness.tables import count_table
from sfmpipe.research.markdown import table

SEEDS = "11000-11099"  # no default or threshold was chosen on these. Once one is, take the next hundred
_ROUGH = "books", "street", "oats", "can", "motorway", "turntable-head", "mouse", "headset-room", "reichstag"
_CASES = (
    *("k-before-resize", "rolling-shutter", "digital-zoom", "focus-breathing", "crops-one-size"),
    *("dewarp-mixed", "shaking-bonnet", "turntable-nudged", "turned-over", "turntable-video"),
    *("video-zoom", "video-cut", "video-stabilised", "video-interlaced"),
)


def measure(bench: Bench) -> Figures:
    def attempts(*words: str | Path) -> list[Figures]:
        shutil.rmtree(bench.work / "suite/sfmpipe", ignore_errors=True)  # its cache would hide changed code
        bench.sfmpipe("benchmark", "--robustness", "suite", *words)
        return [
            {key: scene[key] for key in ("name", "photos", "faults")}
            | {key: attempt[key] for key in ("tool", "outcome", "errors")}
            for scene in json.loads((bench.work / "suite/results.json").read_bytes())["scenes"]
            for attempt in scene["attempts"]
        ]

    peer = "--seeds=none", "--peer", "--mappers=global"
    return {
        "real captures": attempts(
            *(bench.data / name for name in _ROUGH), f"--rough={','.join(_ROUGH)}", *peer
        ),
        "fountain-P11 with a fault": attempts(*map(bench.case, _CASES), *peer),
        "rendered, held out": attempts(f"--seeds={SEEDS}"),
    }


def tables(figures: Figures) -> dict[str, str]:
    outcomes = ((group, each["tool"], each["outcome"]) for group, own in figures.items() for each in own)
    silent = [
        {"faults": ", ".join(each["faults"]), "NRMSE": f"{each['errors']['nrmse']:.3f}"}
        for each in figures["rendered, held out"]
        if each["outcome"] == SILENT
    ]
    return {
        "outcomes": count_table(outcomes),
        "real": _side_by_side(figures["real captures"]),
        "silent": table(silent),
    }


def _side_by_side(attempts: list[Figures]) -> str:
    rows: dict[str, dict[str, str]] = {}
    for each in attempts:
        row = rows.setdefault(each["name"], {"scene": each["name"]})
        errors = each["errors"]
        placed = f"{errors['registered']} placed, NRMSE {errors['nrmse']:.3f}, " if errors else ""
        row[each["tool"]] = placed + each["outcome"]
    return table(list(rows.values()), label_columns=3)
