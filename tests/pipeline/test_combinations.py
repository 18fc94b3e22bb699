"""Each two of a rig, known poses, control points, GPS, panoramas and a video's frames, in a rendered room."""

import json
from itertools import combinations

import numpy as np
import pycolmap
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import sfmpipe
from sfmpipe.geometry.similarity import Similarity
from sfmpipe_datasets.poses import Pose, look_at
from sfmpipe_datasets.rendered.room import panorama, pinhole

SIZE, FOCAL, BASELINE = (320, 240), 230, 0.3
MARKS = np.array([(3, 1, 0.5), (3, 1.8, -0.8), (1.6, 2.5, 0.7), (2.2, 2.5, -0.6), (2.2, 1.6, -1.5)])
PAIRS = list(combinations(["rig", "poses", "gcp", "gps", "panoramas", "keyframes"], 2))
ORIGIN, SITE = (47, 8, 400), np.array([100, 200, 30])


def true_poses(features):
    along = np.linspace(-1, 1, 24 if "keyframes" in features else 5) * (
        0.25 if "keyframes" in features else 1
    )
    centres = np.column_stack([along - 0.5, 0.4 * along**2 - along - 0.5, 0.3 * np.sin(3 * along)])
    poses = {f"a/{k:02}.png": look_at(each, np.array([3, 2.5, -0.3])) for k, each in enumerate(centres)}
    if "rig" in features:
        poses |= {
            f"b{n[1:]}": Pose(p.rotation, p.center + BASELINE * p.rotation[0]) for n, p in poses.items()
        }
    return poses


def pixel(pose, point, features):
    x, y, z = pose.rotation @ (point - pose.center)
    if "panoramas" in features:
        return np.array([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))]) * 512 / (2 * np.pi) + (
            255.5,
            127.5,
        )
    return FOCAL * np.array([x, y]) / z + (159.5, 119.5)


def reconstructed(folder, features, options=(), baseline=BASELINE):
    truth, images, given = true_poses(features), folder / "images", {"rig": "rig" in features}
    for name, pose in truth.items():
        (images / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(panorama(pose) if "panoramas" in features else pinhole(pose, *SIZE, FOCAL)).save(
            images / name
        )
    if "panoramas" not in features:
        lens = {"camera_model": "pinhole", "distortion_model": "none", "resolution": SIZE}
        lens["intrinsics"], mount = [FOCAL, FOCAL, 159.5, 119.5], np.eye(4)
        mount[0, 3] = -baseline
        given["intrinsics"] = folder / "chain.json"
        given["intrinsics"].write_text(json.dumps({"a": lens, "b": lens | {"T_cn_cnm1": mount.tolist()}}))
    if "poses" in features:
        frames = [
            {
                "file_path": name,
                "transform_matrix": np.column_stack([each.rotation.T * [1, -1, -1], each.center]).tolist(),
            }
            for name, each in list(truth.items())[::2]
        ]
        given["poses"] = folder / "transforms.json"
        given["poses"].write_text(json.dumps({"frames": frames}))
    if "gcp" in features:
        clicks = [
            (SITE + mark, pixel(pose, mark, features), name) for mark in MARKS for name, pose in truth.items()
        ]
        rows = [" ".join(map(str, [*at, *xy, name])) for at, xy, name in clicks]
        given["gcp"] = folder / "gcp_list.txt"
        given["gcp"].write_text("\n".join(["local", *rows]))
    if "gps" in features:
        fixes = pycolmap.GPSTransform().enu_to_ellipsoid([each.center for each in truth.values()], *ORIGIN)
        rows = [
            f"{name} {lon} {lat} {h} 0 0 0 0.005 0.005"
            for name, (lat, lon, h) in zip(truth, fixes, strict=True)
        ]
        (images / "geo.txt").write_text("\n".join(["EPSG:4326", *rows]))
    options = {"pairs.keyframes_from": 20, "photos.copy_tolerance": 0, **dict(options)}
    summary = sfmpipe.reconstruct(images, folder / "out", options=options, **given)
    model = sfmpipe.load(summary.folder)
    assert sorted(model.names) == sorted(truth) and summary.models[0]["problems"] == []
    return summary, model.centers, np.array([truth[name].center for name in model.names])


def from_the_origin(frame):
    fix = [frame["origin"][key] for key in ("latitude", "longitude", "height")]
    return pycolmap.GPSTransform().ellipsoid_to_enu([np.array(fix)], *ORIGIN)[0]


@pytest.mark.parametrize("features", PAIRS, ids=" ".join)
def test_each_pair_gives_a_right_model_in_the_right_frame(tmp_path, features):
    summary, centres, truth = reconstructed(tmp_path, features)
    frame, fit = summary.models[0]["frame"], Similarity.fitted(centres, truth)
    assert np.abs(fit(centres) - truth).max() < 0.01
    if "gcp" in features:
        assert centres + frame["offset"] == pytest.approx(truth + SITE, abs=0.03)
    elif "poses" in features:
        assert centres == pytest.approx(truth, abs=0.01)
        if "gps" in features:
            place = frame["on_earth"]
            located = place["scale"] * centres @ np.transpose(place["rotation"]) + place["shift"]
            assert located + from_the_origin(place) == pytest.approx(truth, abs=0.02)
    elif "gps" in features:
        assert centres + from_the_origin(frame) == pytest.approx(truth, abs=0.02)
    elif "panoramas" not in features:
        assert fit.scale == pytest.approx(1, abs=0.01)
    thinned = "keyframes" in features and not {"rig", "poses", "gcp"} & set(features)
    assert ("keyframes" in summary.stages["pairs"]) == thinned
    rigs = pycolmap.Reconstruction(summary.folder / "sparse/0").rigs.values()
    assert max(each.num_sensors() for each in rigs) == 1 + ("rig" in features)


def test_known_poses_move_to_their_fixes_when_asked(tmp_path):
    summary, centres, truth = reconstructed(tmp_path, ("poses", "gps"), {"poses.keep_frame": False})
    assert centres + from_the_origin(summary.models[0]["frame"]) == pytest.approx(truth, abs=0.02)


def test_a_rig_in_another_unit_than_its_fixes_is_named(tmp_path):
    summary, centres, truth = reconstructed(tmp_path, ("rig", "gps"), baseline=100 * BASELINE)
    assert any("0.01 times as large as the rig's" in each for each in summary.warnings)
    assert Similarity.fitted(centres, truth).scale == pytest.approx(1, abs=0.01)


def test_a_rigs_files_give_way_to_a_later_model_without_one(tmp_path):
    summary, *_ = reconstructed(tmp_path, ("rig",))
    assert pycolmap.Reconstruction(summary.folder / "sparse/0").num_frames() == 5
    again = sfmpipe.reconstruct(tmp_path / "images", summary.folder, intrinsics=tmp_path / "chain.json")
    assert not again.warnings and not list(summary.folder.glob("**/frames.bin"))


def test_given_extrinsics_that_are_a_little_off_can_be_refined(tmp_path):
    reconstructed(tmp_path, ("rig",))
    chain, mount = json.loads((tmp_path / "chain.json").read_text()), np.eye(4)
    mount[:3] = np.column_stack([Rotation.from_euler("x", 0.5, degrees=True).as_matrix(), [-BASELINE, 0, 0]])
    chain["b"]["T_cn_cnm1"] = mount.tolist()
    (tmp_path / "chain.json").write_text(json.dumps(chain))
    given = {
        "rig": True,
        "intrinsics": tmp_path / "chain.json",
        "options": {"bundle.refine_extrinsics": True},
    }
    (model,) = sfmpipe.reconstruct(tmp_path / "images", tmp_path / "out", **given).models
    assert (model["verdict"], model["frame"]["unit"]) == ("sound", "metres")
    assert model["rig"]["b"]["rotation"] == pytest.approx(np.eye(3), abs=1e-3)
    assert model["rig"]["b"]["position"] == pytest.approx([BASELINE, 0, 0], abs=0.003)
