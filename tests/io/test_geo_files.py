"""Control points, camera positions and subtitles, as tools write them and as people save them."""

import sys

import numpy as np
import pytest
from PIL import Image

from sfmpipe.errors import InputError
from sfmpipe.io.geo import systems
from sfmpipe.io.geo.gcp_list import read_control
from sfmpipe.io.geo.geo_txt import read_positions
from sfmpipe.io.geo.subtitles import read_track
from sfmpipe.io.photos.exif import Exif
from sfmpipe.io.photos.header import read_header
from sfmpipe_files.text import DataError

SIZES = {"a.jpg": (800, 600), "day 2/IMG (1).JPG": (800, 600)}
GCP = """WGS84 UTM 32N
500120.5\t5200340.25\t410.5\t10.5\t20\ta.jpg\tgate post
500120.5\t5200340.25\t410.5\t30\t40.25\tIMG (1).JPG\tgate post
500130\t5200350\tNaN\t50\t60\ta.jpg
"""


def written(folder, text, encoding="utf-8"):
    (path := folder / "list.txt").write_bytes(text.encode(encoding))
    return path


def control(folder, text, encoding="utf-8", warn=pytest.fail):
    return read_control(written(folder, text, encoding), SIZES, warn)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GCP, "utf-8-sig"),
        (GCP.replace("\n", "\r\n\r\n"), "utf-16"),
        (GCP.replace("\t", "  "), "utf-8"),
        (GCP.replace("\t", ",").replace("32N", "32N,,,,,,"), "utf-8"),
        (GCP.replace("\t", ";").replace(".5", ",5").replace(".25", ",25"), "cp1252"),
        ("Süd site, 2024\n" + GCP.replace("32N\n", "32N\nX Y Z u v image\n# checked\n"), "cp1252"),
        (GCP.replace("WGS84 UTM 32N", '"epsg:32632"').replace("a.jpg", '"C:\\site\\A.JPG"'), "utf-8"),
        (GCP + GCP, "utf-8"),
    ],
)
def test_control_is_read_however_it_was_saved(tmp_path, text, encoding):
    found = control(tmp_path, text, encoding)
    assert (found.grid.crs, found.names[0]) == ("EPSG:32632", "gate post")
    np.testing.assert_array_equal(found.positions, [[500120.5, 5200340.25, 410.5], [500130, 5200350, np.nan]])
    assert found.clicks.photo.tolist() == [0, 1, 0]
    assert found.clicks.xy.tolist() == [[11, 20.5], [30.5, 40.75], [50.5, 60.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GCP.partition("\n")[2], "does not begin with its coordinate system"),
        ("EPSG:32632\n", "holds no coordinates"),
        (GCP.replace("500120.5\t5200340.25", "5200340.25\t500120.5").rpartition("500130")[0], "are swapped"),
        (GCP.replace("\tNaN", ""), "line 4"),
        (GCP.replace("10.5\t20", "1O.5\t20"), "line 2: '1O.5'"),
        (GCP.replace("\t50\t", "\t1600\t"), "line 4: the pixel 1600, 60 is outside of a.jpg"),
        (GCP.replace("IMG (1).JPG", "a.jpg"), "lines 2 and 3: one point is in two places"),
        (GCP.replace(".jpg", ".png").replace(".JPG", ".png"), "'a.png' is no usable photo"),
        (GCP.replace("WGS84 UTM 32N", "EPSG:4326"), "is no latitude"),
    ],
)
def test_wrong_control_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises((InputError, DataError), match=cause):
        control(tmp_path, text)


def test_clicks_in_a_missing_photo_are_passed_over_with_a_warning(tmp_path):
    warnings = []
    assert len(control(tmp_path, GCP.replace("IMG", "DSC"), warn=warnings.append).clicks.photo) == 2
    assert "line 3: 'DSC (1).JPG'" in warnings[0]


def test_only_degrees_and_feet_need_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    monkeypatch.setattr(systems, "find_spec", lambda _: None)
    assert control(tmp_path, GCP).grid.crs == "EPSG:32632"
    warnings = []
    assert (
        control(tmp_path, GCP.replace("WGS84 UTM 32N", "EPSG:25832"), warn=warnings.append).grid.unit
        == "metres"
    )
    assert "taken to be in metres" in warnings[0]
    for system in ("EPSG:4326", "+proj=tmerc +units=us-ft"):
        with pytest.raises(InputError, match=r"\[geo\]"):
            control(tmp_path, f"{system}\n9 45 100 1 2 a.jpg")


def test_degrees_become_their_utm_zone_and_feet_stay_feet(tmp_path, geo):
    found = control(tmp_path, "EPSG:4326\n9 0.0 100 1 2 a.jpg")  # where the zone's meridian meets the equator
    assert found.grid.crs == "EPSG:32632" and found.positions[0] == pytest.approx([500_000, 0, 100], abs=1e-3)
    in_los_angeles = control(tmp_path, "EPSG:2229\n6480000 1840000 300 1 2 a.jpg")
    assert in_los_angeles.grid.metres_per_unit == pytest.approx(1200 / 3937)


def test_geo_txt_replaces_the_tags_and_states_their_accuracy(tmp_path):
    text = "EPSG:4326\na.jpg;-91,5;46,25;198,5;0;0;0;0,02;0,05;rtk\nIMG (1).JPG -91.6 46.3\n"
    found = read_positions(written(tmp_path, text), dict.fromkeys(SIZES, Exif(barometer=40)), pytest.fail)
    assert [(each.gps, each.gps_error, each.barometer) for each in found.values()] == [
        ((46.25, -91.5, 198.5), (0.02, 0.05), None),
        ((46.3, -91.6, None), None, None),
    ]


@pytest.mark.parametrize("system", ["EPSG:32756", "+proj=utm +zone=56 +south +datum=WGS84"])
def test_a_projected_geo_txt_gives_the_fixes_that_proj_makes_of_it(tmp_path, geo, system):
    x, y = geo.pyproj.Proj("EPSG:32756")(151.25, -33.5)
    found = read_positions(written(tmp_path, f"{system}\na.jpg {x} {y} 12"), {"a.jpg": Exif()}, pytest.fail)
    assert found["a.jpg"].gps == pytest.approx((-33.5, 151.25, 12), abs=1e-7)


def test_geo_txt_with_latitude_first_is_noticed(tmp_path):
    tags, warnings = {"a.jpg": Exif(gps=(47.0, 8.0, 400.0))}, []
    read_positions(written(tmp_path, "EPSG:4326\na.jpg 47 8 400"), tags, warnings.append)
    assert "Are x and y swapped?" in warnings[0]
    with pytest.raises(InputError, match="Longitude comes before latitude"):
        read_positions(written(tmp_path, "EPSG:4326\na.jpg 46.8 -92 200"), tags, pytest.fail)


@pytest.mark.parametrize(
    "cue",
    [
        "<font size='28'>[iso: 100] [latitude: {}] [longitude: {}] [rel_alt: 1.000 abs_alt: {}] </font>",
        "[latitude : {}] [longtitude : {}] [altitude: {}]",
        "F/2.8, ISO 150, GPS ({1}, {0}, 10), D 2.80m, H {2}m, H.S 0.00m/s",
        "HOME(1.5,2.5) 2017.08.05 14:11:51\nGPS({1},{0},16) BAROMETER:{2}",
    ],
)
def test_subtitles_give_a_fix_between_their_cues_and_none_far_from_them(tmp_path, cue):
    fixes = {0: (0.0, 0.0, 0.0), 59: (-33.5, 151.25, 40.0), 60: (-33.6, 151.35, 44.0)}
    text = "".join(
        f"{k}\r\n00:{s // 60:02}:{s % 60:02},000 --> 00:09:00,000\r\n{cue.format(*fix)}\r\n\r\n"
        for k, (s, fix) in enumerate(fixes.items(), 1)
    )
    early, between = read_track(written(tmp_path, text, "utf-16"), [0, 59.25])[:, :3]
    assert np.isnan(early).all() and between == pytest.approx([-33.525, 151.275, 41])


@pytest.mark.parametrize("form", ['drone-dji:{0}="{1}"', "<drone-dji:{0}>{1}</drone-dji:{0}>"])
@pytest.mark.parametrize(("flag", "error"), [(50, (0.012, 0.03)), (0, None)])
def test_a_drone_states_its_accuracy_in_xmp(tmp_path, form, flag, error):
    tags = {"RtkFlag": flag, "RtkStdLat": 0.012, "RtkStdLon": 0.01, "RtkStdHgt": 0.03}
    tags |= {"RelativeAltitude": "+39.80", "GimbalPitchDegree": "-89.90"}
    Image.new("RGB", (64, 64)).save(
        tmp_path / "a.jpg", xmp=" ".join(form.format(*tag) for tag in tags.items()).encode()
    )
    exif = read_header(tmp_path / "a.jpg").exif
    assert (exif.gps_error, exif.barometer, exif.pitch) == (error, 39.8, -89.9)
