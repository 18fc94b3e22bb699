import os
import re
import subprocess
import sys
import zipfile
from importlib.metadata import distributions
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_the_wheel_alone_runs_the_demo(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {each.name for each in site.glob("*") if "dist-info" not in each.name} == {
        "sfmpipe",
        "sfmpipe_stages",
        "sfmpipe_datasets",
        "sfmpipe_files",
    }
    scripts = {
        each.name: each
        for each in next(distributions(path=[str(site)])).entry_points.select(group="console_scripts")
    }
    assert scripts.keys() == {"sfmpipe", "sfmpipe-colmap"}  # and no `colmap`, which would hide the real one
    assert scripts["sfmpipe-colmap"].load()(["-h"]) == 0
    command = [sys.executable, "-m", "sfmpipe", "demo"]
    demo = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    assert demo.returncode == 0, demo.stderr
    assert "16 of 16 photos" in demo.stdout
    assert demo.stderr.count("Compiling") == 1


def test_help_imports_nothing_heavy():
    script = "import sys, sfmpipe.cli.colmap; sfmpipe.cli.build_parser(); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pydantic", "cv2", "rich"} & set(modules)


def test_only_the_benchmark_calls_colmaps_extractor_matcher_or_mappers():
    competitor = re.compile(
        r"pycolmap\.(extract_features|match_\w+|\w+_mapping|Sift\b|FeatureExtractor\b|\w*Mapper)"
    )
    sources = [
        file
        for package in ("sfmpipe", "stages", "datasets", "files")
        for file in (ROOT / package).rglob("*.py")
    ]
    assert {file.parent.name for file in sources if competitor.search(file.read_text("utf-8"))} == {
        "benchmark"
    }


def test_the_options_page_is_current():
    page = subprocess.run(
        [sys.executable, "-X", "utf8", ROOT / "scripts/write_options.py"], capture_output=True, check=True
    )
    assert page.stdout == (ROOT / "docs/options.md").read_bytes()
