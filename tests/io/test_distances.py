import pytest

from sfmpipe import InputError
from sfmpipe.io.geo.distances import read_distances

SIZES = {"a.jpg": (800, 600), "my shots/b, #2.jpg": (800, 600)}
ROWS = [
    ("1", "10.5", "20", "a.jpg"),
    ("1", "30", "40.25", "my shots/b, #2.jpg"),
    ("tür", "50", "60", "a.jpg"),
    ("tür", "70", "80", "my shots/b, #2.jpg"),
    ("1", "tür", "1.25"),
    ("tür", "1", "2", "0.01"),
]
CLICKS = "\n".join(map(" ".join, ROWS[:4]))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "lengths.txt").write_text(text, encoding)
    return read_distances(tmp_path / "lengths.txt", SIZES, pytest.fail)


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"),
    [(" ", ".", "utf-8"), (",", ".", "utf-8-sig"), (";", ",", "latin-1"), ("\t", ",", "utf-16")],
)
def test_it_is_read_as_people_save_it(tmp_path, separator, decimal, encoding):
    rows = [[each if "jpg" in each else each.replace(".", decimal) for each in row] for row in ROWS]
    found = read(tmp_path, "\r\n".join(map(separator.join, [("point", "x", "y", "photo"), *rows])), encoding)
    assert found.names == ("1", "tür")
    assert found.clicks.xy.tolist() == [[11, 20.5], [30.5, 40.75], [50.5, 60.5], [70.5, 80.5]]
    assert [(each.points, each.length, each.error) for each in found.bars] == [
        ((0, 1), 1.25, 0.00125),
        ((1, 0), 2, 0.01),
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "marks no point"),
        (CLICKS + "\n1 tür METRES", "line 5 is neither"),
        (CLICKS + "\n1 tür 125 cm", "line 5 is neither"),
        (CLICKS + "\n1 gate 2", "'gate' is not marked in two photos"),
        (CLICKS + "\n1 1 2", "two different points"),
        (CLICKS + "\n1 tür -2", "above 0"),
        (CLICKS + "\n1,tür,1,25", "decimal commas"),
        (CLICKS + "\nx 900 10 a.jpg", "outside of a.jpg"),
        (CLICKS + "\n1 11 12 a.jpg", "two places"),
        ("A 1 2 c.jpg", "nor is any other"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, said):
    with pytest.raises(InputError, match=f"lengths.txt.*{said}"):
        read(tmp_path, text)
