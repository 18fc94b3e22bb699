import codecs

import numpy as np
import pytest

from sfmpipe_files.text import DataError, read_numbers, read_rows, read_text

K = [2759.48, 0, 1520.69, 0, 2764.16, 1006.81, 0, 0, 1]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "K.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_ending_gives_the_same_text(saved, encoding, mark, newline):
    text = "# café 写真\n1 2 3\n4 5 6\n"
    assert read_text(saved((mark + text.replace("\n", newline)).encode(encoding))) == text


def test_a_comment_in_a_legacy_code_page_does_no_harm(saved):
    assert read_numbers(saved("# côté\n1.5 2".encode("cp1252")), 2) == [1.5, 2]


@pytest.mark.parametrize(
    "text",
    [
        "2759.48\t0\t1520.69  \n\n0 2764.16 1006.81 # fy, cy\n0 0 1\n\n",
        "2759.48,0,1520.69\n0,2764.16,1006.81\n0,0,1\n,,\n",
        "[[2759.48, 0, 1520.69],\n [0, 2764.16, 1006.81],\n [0, 0, 1]]",
        "% from MATLAB\n[2759.48,0,1520.69; 0,2764.16,1006.81; 0,0,1];",
        "2759,48;0;1520,69\n0;2764,16;1006,81\n0;0;1",
        "2,75948e3 0 1520,69\n0 2764,16 1006,81\n0 0 1",
        '"2759,48","0","1520,69"\n"0","2764,16","1006,81"\n"0","0","1"',
    ],
)
def test_separators_and_decimal_marks_do_not_change_the_numbers(saved, text):
    assert read_numbers(saved(text), 9) == K


def test_random_tables_survive_random_spellings(saved):
    rng = np.random.default_rng(0)
    for _ in range(200):
        table = rng.normal(size=rng.integers(2, 6, 2)) * 10.0 ** rng.integers(-8, 8)
        separator = str(rng.choice([" ", "\t", ";", " ; ", ", ", ","]))
        decimal = "." if separator == "," else str(rng.choice([".", ","]))
        lines = (separator.join(repr(x).replace(".", decimal) for x in row) for row in table.tolist())
        assert read_numbers(saved("\n".join(lines)), table.size) == table.ravel().tolist()


def test_rows_keep_their_line_numbers(saved):
    rows = read_rows(saved("# cameras\n\n1 PINHOLE 640 480\n"))
    assert [(row.line, row.fields) for row in rows] == [(3, ("1", "PINHOLE", "640", "480"))]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("2759,48,0,1520,69\n0,2764,16,1006,81\n0,0,1", "decimal commas"),
        ("2,759.48 0 1,520.69\n0 2,764.16 1,006.81\n0 0 1", "1,500 as 1500"),
        ("1 0 0\n0 1 0\n", "expected 9 numbers, found 6"),
        ("1 0 0\n0 fy 0\n0 0 1", "line 2: 'fy'"),
        ("1 0 0\n0 1 0\n0 0 nan", "line 3: 'nan'"),
        ("", "found 0"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (np.random.default_rng(0).bytes(4096), "not a text file"),
        (codecs.BOM_UTF16_LE + b"1\x002", "not a text file"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_named_with_its_cause(saved, content, cause):
    with pytest.raises(DataError, match=rf"K\.txt.*{cause}"):
        read_numbers(saved(content), 9)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(DataError, match=r"K\.txt does not exist"):
        read_text(tmp_path / "K.txt")
    with pytest.raises(DataError, match="cannot be read"):
        read_text(tmp_path)
