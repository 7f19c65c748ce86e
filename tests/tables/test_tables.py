import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from harness.tables import TableError, parquet, read_table, reader, workbook

CLEAN = "speed,gap é\n1.5,-2\n30,0.004\n"


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table.csv", **options)

    return from_content


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", " , ", "|")),
        "speed;gap é\n1,5;-2\n30;0,004\n",
        'speed,gap é\n"1,5",\u22122\n30,"4,0E-3"\n',
        'speed  "gap é"\n 1,5  -2\n30 0,004',
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Drive 7, May 2024\n\n" + CLEAN,
        "Drive 7,\n" + CLEAN,
        "# " + CLEAN,
        *(CLEAN.replace("é\n", f"é\n{units}\n") for units in ("m/s,m", "[kn],(ft)", "km/h,")),
    ],
)
def test_every_spelling_gives_the_clean_table(read, content):
    table = read(content)
    assert (table.names, table.values.tolist(), table.text) == (("speed", "gap é"), [[1.5, -2], [30, 0.004]], {})


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1,5", [[1, 5]]),
        ("1,5\n2\n", [[1.5], [2]]),
        ("1,5\n-0,25\n", [[1.5], [-0.25]]),
        ("a,b\n1,5\n2,5\n", [[1, 5], [2, 5]]),
        ("sep=;\n1,5\n2,5\n", [[1.5], [2.5]]),
        ("sep=,\n1,5\n2,5\n", [[1, 5], [2, 5]]),
        ("A title\n1,2,3\n", [[1, 2, 3]]),
        ("1.234\n5.678\n", [[1.234], [5.678]]),
        ('a,b\n"1,204.5",2\n"1,300",3\n', [[1204.5, 2], [1300, 3]]),
        ('a,b\n"-1,204",2.5\n987,3\n', [[-1204, 2.5], [987, 3]]),
        ("a;b\n1.204;2,5\n1.204.500;3\n", [[1204, 2.5], [1204500, 3]]),
        ("a;b\n1 204,5;2\n1\u202f300;3\n", [[1204.5, 2], [1300, 3]]),
        ("a,b\n1'204.5,2\n987,3\n", [[1204.5, 2], [987, 3]]),
        ("100 200.5\n300 400.5\n", [[100, 200.5], [300, 400.5]]),
    ],
)
def test_commas_are_read_by_the_evidence(read, content, values):
    assert read(content).values.tolist() == values


def test_text_and_gaps_are_reported(read):
    table = read('who,gap\n"Lee, A",1.5\nKim,\nRoy,NA\n')
    assert table.text == {0: (2, "Lee, A")} and table.lines.tolist() == [2, 3, 4]
    np.testing.assert_array_equal(table.values[:, 1], [1.5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,5\n2,5\n", "ambiguous whether '1,5'"),
        ("1.5;2\n3,5;4\n", "decimal mark is ambiguous"),
        ('a,b\n"1,234",2\n', "decimals or thousands"),
        ("1.5,2\n3,4,5\n", "line 2 has 3 cells"),
        (b"PK\x03\x04", "damaged workbook"),
        (b"PAR1\x15\x00", "damaged Parquet"),
        ('a,b\n1.5,2\n"1,250",3\n', "decimal mark is ambiguous"),
        (bytes(range(256)), "not text"),
    ],
)
def test_what_cannot_be_settled_is_named(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


@pytest.mark.parametrize("spoilt", ["n/a", "#DIV/0!", "about 1.5"])
def test_a_bad_first_value_is_not_taken_for_the_header(read, spoilt):
    table = read(f"gap\n{spoilt}\n2.5\n3.5\n")
    assert table.names == ("gap",) and np.isnan(table.values[:, 0]).tolist() == [True, False, False]


def test_chunks_join_and_a_late_byte_changes_the_encoding(read, monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_CELLS", 100)
    table = read(("n;who\n" + "".join(f"{row},5;\n" for row in range(3000)) + "0;é\n").encode("cp1252"))
    assert table.values[:-1, 0].tolist() == (np.arange(3000) + 0.5).tolist() and table.text == {1: (3002, "é")}


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(reader.MAX_BYTES + 1)
    with pytest.raises(TableError, match="limit is 1 GB"):
        read_table(tmp_path / "huge.csv")


def book(**sheets):
    made = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    made.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbooks_one_sheet_of_data_is_found_and_two_are_ambiguous(read):
    data = [["gap", "wet"], *([index / 4, index % 2 == 0] for index in range(30))]
    table = read(book(about=[["Drives"], ["year", 2024]], data=data), words=True)
    assert table.names == ("gap", "wet") and table.values[:, 0].tolist() == [row[0] for row in data[1:]]
    assert table.words[1].spellings == ("True", "False") and table.lines[0] == 2
    assert read(book(data=[*data, ["#DIV/0!", True]])).text[0] == (32, "#DIV/0!")
    with pytest.raises(TableError, match="which of the sheets 'may', 'june'"):
        read(both := book(may=data, june=data[:20]))
    assert len(read(both, sheet="june").values) == 19
    with pytest.raises(TableError, match="no sheet called 'july'"):
        read(both, sheet="july")


def test_workbooks_and_parquet_files_are_refused_by_their_unpacked_size(read, monkeypatch):
    made = openpyxl.Workbook()
    made.active["A1"] = made.active["XFD1000000"] = 1
    made.save(file := io.BytesIO())
    with pytest.raises(TableError, match="16,384,000,000 cells"):
        read(file.getvalue())
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    monkeypatch.setattr(parquet, "MAX_CELLS", 1000)
    for content in (book(data=[[1]]), pd.DataFrame({"a": np.zeros(2000)}).to_parquet()):
        with pytest.raises(TableError, match="unpacks to"):
            read(content)
