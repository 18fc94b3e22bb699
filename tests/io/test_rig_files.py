import numpy as np
import pytest

from sfmpipe.errors import InputError
from sfmpipe.io.rigs import read_extrinsics, rig_of

# cam1 stands 0.1 m to the right of cam0, and looks to the right. The IMU is 1 m below cam0.
TURNED = "[[0, 0, -1, 0], [0, 1, 0, {}], [1, 0, 0, -0.1], [0, 0, 0, 1]]"
BACK = "[[0, 0, 1, 0.1], [0, 1, 0, -1], [-1, 0, 0, 0], [0, 0, 0, 1]]"
SHIFTED = "[[1, 0, 0, 0], [0, 1, 0, {}], [0, 0, 1, 0], [0, 0, 0, 1]]"


def camchain(folder, first, second, encoding="utf-8"):
    text = "".join(
        f"cam{k}:\r\n  intrinsics: [1, 1, 1, 1]\r\n  {each}\r\n" for k, each in enumerate((first, second))
    )
    (folder / "camchain.yaml").write_bytes(text.encode(encoding))
    return folder / "camchain.yaml"


@pytest.mark.parametrize(
    ("first", "second", "encoding"),
    [
        ("", f"T_cn_cnm1: {TURNED.format(0)}", "utf-8-sig"),
        (f"T_cam_imu: {SHIFTED.format(1)}", f"T_cam_imu: {TURNED.format(1)}", "utf-16"),
        (f"T_imu_cam: {SHIFTED.format(-1)}", f"T_imu_cam: {BACK}", "utf-8"),
    ],
)
def test_each_of_kalibrs_forms_gives_the_same_extrinsics(tmp_path, first, second, encoding):
    found = read_extrinsics(camchain(tmp_path, first, second, encoding), ["cam0", "cam1"])
    assert np.allclose(found.centres, [[0, 0, 0], [0.1, 0, 0]])
    assert np.allclose(found.rotations[:, 2], [[0, 0, 1], [1, 0, 0]])


def test_eurocs_sensor_files_give_them_too(tmp_path):
    for name, matrix in ("cam0", SHIFTED.format(-1)), ("cam1", BACK):
        (tmp_path / f"{name}.yaml").write_text(f"T_BS:\n  cols: 4\n  rows: 4\n  data: {matrix}\n")
    assert np.allclose(read_extrinsics(tmp_path, ["cam0", "cam1"]).centres[1], [0.1, 0, 0])


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (f"T_cam_imu: {BACK}", "none for cam0"),
        (f"T_cn_cnm1: {BACK.replace('-1', '1')}", "cam1: T_cn_cnm1 is no"),
    ],
)
def test_faulty_extrinsics_are_refused(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        read_extrinsics(camchain(tmp_path, "", second), ["cam0", "cam1"])


def test_equal_names_in_subfolders_are_one_instant():
    rig = rig_of(["day/a/1.jpg", "day/a/2.jpg", "day/b/2.png", "day/b/3.png"], None)
    assert rig.sensors == ("a", "b")
    assert rig.photos.tolist() == [[0, -1], [1, 2], [-1, 3]]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("a/1.jpg a/2.jpg", "all photos are in one folder"),
        ("a/1.jpg b/1.jpg 1.jpg", "1.jpg is in none"),
        ("a/left1.jpg b/right1.jpg", "no file beside a/left1.jpg has a namesake"),
        ("a/1.jpg a/1.png b/1.jpg", "a/1.jpg and a/1.png"),
    ],
)
def test_other_layouts_are_refused(names, cause):
    with pytest.raises(InputError, match=cause):
        rig_of(names.split(), None)


def test_a_chain_is_composed_by_its_cameras_numbers(tmp_path):
    names = [f"cam{k}" for k in range(12)]
    links = {name: f"T_cn_cnm1: {SHIFTED.format(-1)}" if name != "cam0" else "" for name in sorted(names)}
    text = "".join(f"{name}:\n  intrinsics: [1, 1, 1, 1]\n  {link}\n" for name, link in links.items())
    (tmp_path / "chain.yaml").write_text(text)
    assert np.allclose(read_extrinsics(tmp_path / "chain.yaml", names).centres[:, 1], range(12))
