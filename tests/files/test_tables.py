import datetime
import gzip
import io
import pickle
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import InputError, read_table
from dcsr_core.files import delimited

CLEAN = "a,b,y\n0.5,1200,-3.25\n1.25,35,4\n2,7,1500.5\n"
ROWS = [[0.5, 1200, -3.25], [1.25, 35, 4], [2, 7, 1500.5]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]
SPACED = BODY.replace(",", "   ")
PAGE = """Bench 4 log, firmware 2.11
Channels:   3 (lines 17 to 19)
            2 inputs, 1 output
            1024

Started on 3 March 2024 at 10:15
    Offset    Gain      Drift
k1 =  0.5     1.0021    2.5E-06   3.1E-07
k2 =  0.25    0.9987    1.5E-06   2.7E-07

Samples per point:      64
Supply voltage:         11.98

"""


def saved(save, *arguments, **options):
    save(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def archive(stream, name):
    with zipfile.ZipFile(stream, "w") as packed:
        packed.writestr(name, "<a/>")


def read(content, target="y", **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), target, **options
    )


def rows_of(table):
    return np.column_stack([table.X, table.y]).tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "decimal commas between spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1200", "1.200").replace("1500", "1.500"),
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace("1500.5", '"1,500.5"'),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "other minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "accountants": CLEAN.replace("-3.25", "(3.25)"),
    "fortran": CLEAN.replace("1200", "1.2D+03"),
    "fortran without a sign": CLEAN.replace("1200", "1.2D3").replace("35", "3.5d1").replace(",7,", ",.7D1,"),
    "money": "a,b,y\n0.5,1200,-$3.25\n1.25,35,$4\n2,7,1500.5\n",
    "money in brackets": 'a,b,y\n0.5,1200,($3.25)\n1.25,35,$4\n2,7,"$1,500.50"\n',
    "brackets in money": "a,b,y\n0.5,1200,$ (3.25)\n1.25,35,$ 4\n2,7,$ 1500.5\n",
    "euros in brackets": "a;b;y\n0,5;1200;(3,25 €)\n1,25;35;4 €\n2;7;1500,5 €\n",
    "row names": "rownames,a,b,y\n"
    + "".join(f"{i},{line}\n" for i, line in zip("527", BODY.split(), strict=True)),
    "a page of text": PAGE + "Data:   a   b   y\n" + SPACED,
    "a page of text above commas": PAGE + CLEAN,
    "a page of text above semicolons": PAGE + "[Data]\n" + GERMAN,
    "settings": "".join(f"Gain {i}\t{i}.5\n" for i in range(30)) + "3\n" + CLEAN.replace(",", "\t"),
    "npy": saved(np.save, np.rec.fromrecords(ROWS, names="a,b,y")),
    "units in cells": "a,b,y\n0.5 m,$1200,-3.25\n1.25 m,$35,4\n2 m,$7,1500.5\n",
    "exponents with commas": GERMAN.replace("1200", "1,200e+03").replace(";", "\t"),
    "labels with digits": "".join(f"run 12345\t{line}\n" for line in CLEAN.replace(",", "\t").splitlines()),
    "labels and padding": "".join(f"run 12, {line}\n" for line in CLEAN.replace(",", ", ").splitlines()),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Pump test, 3 March;;\n;;\n" + GERMAN,
    "details": "Operator,Kim\nRate,1000\n\n" + CLEAN,
    "details like data": "1,2,3\n" + CLEAN + "\n",
    "group row": "in,in,out\n" + CLEAN,
    "units row": "a,b,y\nm/s,1,kPa\n" + BODY,
    "units row of words": "a,b,y\napples,pears,plums\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "trailing separator": "a,b,y\n" + BODY.replace("\n", ",\n"),
    "totals": CLEAN + "Total,1242,1501.25\nSource: lab book\n",
    "comments": "# made today\n" + CLEAN + "# 9,9,9\n",
    "aligned": "  a   b   y\n ---  ---  ---\n" + SPACED,
    "aligned with title": "My test data\na b y\n" + SPACED,
    "hash header": "# run of 3 March\n# a b y\n" + SPACED,
    "hash header with commas": "#a,b,y\n" + SPACED,
    "hash header with a label": "# columns: a b y\n" + BODY,
    "markdown": "```\n|a|b|y|\n|---|:-:|--:|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in BODY.split()),
    "pandas csv": pd.DataFrame(ROWS, columns=list("aby"), index=[7, 2, 4]).to_csv(),
    "pandas print": pd.DataFrame(ROWS, columns=list("aby")).to_string(),
    "xlsx": workbook(notes=[["Read me"]], old=[["p", "q"], [1, 2]], data=[["Title"], [], list("aby"), *ROWS]),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(form):
    table = read(SAME[form], "Y")
    assert (list(table.X), table.y.name, rows_of(table)) == (["a", "b"], "y", ROWS)


def test_a_clean_file_has_no_notes():
    assert read(CLEAN).notes == ()


def test_without_a_header_the_last_column_is_the_target():
    table = read(SPACED, None)
    assert (list(table.X), table.y.name, rows_of(table)) == (["x0", "x1"], "x2", ROWS)
    assert "no header" in table.notes[0] and "'x2'" in table.notes[1]


def test_a_frame_written_without_names():
    values = [[0.5, 1.5, 2.5], [1.5, 3.5, 0.25]]
    assert rows_of(read(pd.DataFrame(values).to_csv(index=False), "2")) == values


@pytest.mark.parametrize("header", ["flow rate (m3/s)  b  y", "q (m3/s) b y", '"flow rate" b y'])
def test_aligned_names_with_spaces(header):
    table = read(header + "\n" + SPACED)
    assert rows_of(table) == ROWS and table.X.columns[0] in header and " " in table.X.columns[0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe (m³/°C)", "cp1252"), ("Давление газа", "cp1251"), ("温度", "gbk")]
)
def test_code_pages(name, encoding):
    content = CLEAN.replace("y", name).encode(encoding)
    assert read(content, name).y.name == read(content, None, encoding=encoding).y.name == name
    assert "not UTF-8" in read(content, name).notes[0]


def test_what_is_left_out_is_counted():
    table = read(
        "id,n,when,site,note,spare,y\n"
        "11,1,2024-03-01,North,,,1.5\n14,2,2024-03-02,South,7,,n/a\n12,3,2024-03-03,East,,,#DIV/0!\n"
        '19,4,2024-03-04,"two\nlines",,,4.5\n'
    )
    assert rows_of(table) == [[1, 1.5], [4, 4.5]]
    assert table.notes == (
        "Left out 1 index column: 'id'.",
        "Left out 1 date column: 'when'.",
        "Left out 1 text column: 'site'.",
        "Left out 1 mostly empty column: 'note'.",
        "Left out 1 empty column: 'spare'.",
        "Left out 2 rows of 4 with gaps or NaN in 'y' (rows 3, 4).",
    )


def test_a_short_aligned_row_is_not_shifted():
    assert rows_of(read("y a b\n1 2 3\n4   6\n7 8 9\n", columns=["a"])) == [[2, 1], [8, 7]]


def test_choosing_columns_and_weights():
    text = "run,head (m),junk,w,y\n1,2,oops,1,3\n2,4,5,0.5,6\n3,5,6,2,7\n"
    table = read(text, columns=["HEAD", "run"], weights="w")
    assert list(table.X) == ["head (m)", "run"] and table.weights.tolist() == [1, 0.5, 2]
    assert list(read(text, exclude=["junk"]).X) == ["head (m)", "w"]


def test_an_exact_name_wins_over_another_case():
    assert read("T,t,y\n1,2,3\n4,5,7\n", "t").y.tolist() == [2, 5]


def test_an_ambiguous_mark_is_settled_by_a_flag():
    text = "a;y\n1.450;2\n960;3\n"
    with pytest.raises(InputError, match=r"'1\.450' could be a decimal or thousands.*--decimal"):
        read(text)
    assert read(text, decimal=",").X["a"].tolist() == [1450, 960]
    assert read(text, decimal=".").X["a"].tolist() == [1.45, 960]


def test_a_doubtful_comma_follows_the_other_columns_with_a_note():
    table = read("a;y\n1,200;2,5\n960;3\n")
    assert table.X["a"].tolist() == [1.2, 960] and "'1,200' in 'a' as a decimal" in table.notes[0]


def test_a_counter_is_told_by_its_name_even_with_rows_deleted():
    assert list(read("Run,atomic number,y\n2,1,5\n3,2,6\n4,3,8\n7,4,9\n").X) == ["atomic number"]


def test_the_header_row_can_be_named():
    assert list(read("450,550,650\n" + BODY, "650", header=1).X) == ["450", "550"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("35", "about 35"), "Row 3, column 'b': 'about 35' is not a number"),
        (CLEAN.replace("0.5,", "oops,", 1), "Row 2, column 'a': 'oops'"),
        (CLEAN.replace("\n1.25", "\na,b,y\n1.25"), "Row 3, column 'a'"),
        (CLEAN.replace("35", "3_5"), "Row 3, column 'b'"),
        (CLEAN.replace("35", "10²"), "Row 3, column 'b'"),
        (CLEAN.replace("35", "inf"), "Row 3, column 'b': the value is infinite"),
        ("a,y\n1 m,2\n2 m,3\n3 km,4\n", "Row 4, column 'a': '3 km'"),
        (CLEAN.replace("35", "3,5"), "Row 3 has 4 fields"),
        (CLEAN.replace("35", '"35'), "quote in row 3"),
        ("a,y\n1,5,2,5\n3,5,4,25\n", "header .* has 2 names, and the rows have 4"),
        ("a,a,y\n" + BODY, "2 columns are named 'a'"),
        ("a,y (m),y (s)\n" + BODY, "could be"),
        ("a,b,yy\n" + BODY, "Unknown column 'y'; did you mean 'yy'"),
        ("a,y\n1,\n,2\n", "No rows are left"),
        ("site,y\nx,1\nz,2\n", "No numeric column is left.*'site'"),
        ("a,b,y\n", "no rows"),
        ("", "no rows"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip"),
        (b"PK\x03\x04 cut short", "xlsx"),
        (b"\xd0\xcf\x11\xe0", r"old or password-protected.*\.xls.*Save it as xlsx"),
        (saved(archive, "content.xml"), r"\.ods.*Save it as xlsx"),
        (saved(archive, "xl/workbook.bin"), r"\.xlsb"),
        (saved(np.savez, y=ROWS), r"\.npz"),
        (saved(np.save, np.array(ROWS, object)), "array of object"),
        (saved(np.save, np.ones(3)), r"shape \(3,\)"),
        (saved(np.save, ROWS)[:-8], "not a readable .npy"),
        *[(saved(scipy.io.savemat, {"y": ROWS}, format=version), "MATLAB.*writetable") for version in "45"],
        *[(pd.DataFrame(ROWS).to_json(orient=form), "is JSON") for form in ("records", "columns", "values")],
        (pd.DataFrame(ROWS).to_json(orient="split", indent=2).encode("utf-16"), "is JSON"),
        (pd.DataFrame(ROWS).to_html(), "is HTML"),
        (pickle.dumps(ROWS), "is a pickle"),
        ("a,y\n470,1\n1.5k,2\n2.2k,3\n", "Row 2, column 'a': '470' lacks the 'k'"),
        ("a,y\n40%,1\n0.5,2\n60%,3\n", "Row 3, column 'a': '0.5' lacks the '%'"),
        ("a,y\n470,1\n680,2\n2.2k,3\n", "Row 4, column 'a': '2.2k' is not a number"),
        ("a,y\n4k7,1\n2k7,3\n", "text column: 'a'"),
        ("a,y\n" + "1.5k,1\n" * 10_000 + "470,1\n" * 11_000, "Row 10002, column 'a'"),
        (workbook(one=[["a", "y"], ["1.5k", 1], [470, 2], ["2k", 3]]), "Row 3, column 'a'.* lacks the 'k'"),
    ],
    ids=lambda value: repr(value)[:40] if isinstance(value, str) else "bytes",
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_workbook_dates_text_numbers_and_sheets():
    day = datetime.date(2024, 3, 1)
    book = workbook(one=[["day", "a", "y"], [day, "1,5", 1.234], [day, 2.5, 2]], two=[["a", "y"], [5, 6]])
    table = read(book)
    assert rows_of(table) == [[1.5, 1.234], [2.5, 2]] and "Left out 1 date column: 'day'." in table.notes
    assert rows_of(read(book, sheet="TWO")) == [[5, 6]]


def test_an_unnamed_column_beside_a_workbook_s_table_does_not_shift_its_names():
    table = read(
        workbook(one=[["site", "a", "y"], ["north", 1, 2, 0.5], ["south", 3, 4, 1.5]]), columns=["a"]
    )
    assert rows_of(table) == [[1, 2], [3, 4]]


def test_parquet():
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(ROWS, columns=list("aby"), index=[7, 2, 4]).assign(s="x", d=pd.Timestamp("2024"))
    table = read(frame.to_parquet())
    assert rows_of(table) == ROWS and len(table.notes) == 3


@pytest.mark.parametrize(
    ("index", "inputs"),
    [
        ([0, 1, 0], ["a", "b"]),
        (pd.Index([0.5, 0.7, 2], name="t"), ["t", "a", "b"]),
        (pd.RangeIndex(1, 4, name="n"), ["n", "a", "b"]),
    ],
)
def test_a_parquet_file_s_index_is_never_the_target(index, inputs):
    pytest.importorskip("pyarrow")
    table = read(pd.DataFrame(ROWS, columns=list("aby"), index=index).to_parquet(), None)
    assert (list(table.X), table.y.name) == (inputs, "y")
    assert len(inputs) == 2 or table.X[inputs[0]].tolist() == list(index)


def test_an_array_s_columns_are_numbered():
    table = read(saved(np.save, np.asfortranarray(ROWS, ">f4")), None)
    assert (list(table.X), rows_of(table)) == (["x0", "x1"], ROWS)


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet"])
def test_true_and_false_are_inputs_but_not_the_default_target(write):
    if write == "to_parquet":
        pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"true": [1.5, 2, 4], "y": [3, 4, 9], "cooled": [True, False, True]})
    table = read(saved(getattr(frame, write), index=False), None)
    assert rows_of(table) == [[1.5, 1, 3], [2, 0, 4], [4, 1, 9]]


@pytest.mark.parametrize("name", ["# of coils", "% of load", "#of coils"])
def test_a_name_may_start_like_a_comment(name):
    assert list(read(f"{name},b,y\n" + BODY).X) == [name, "b"]


def test_a_first_name_is_found_with_its_mark():
    assert read("% load,b,y\n" + BODY, "% load").y.tolist() == [0.5, 1.25, 2]


def test_zero_needs_no_unit():
    assert read("a,y\n0,1\n1.5 kg,2\n2 kg,4\n").X["a"].tolist() == [0, 1.5, 2]


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (" ", ".")])
def test_the_bulk_path_reads_exactly_what_the_careful_one_does(monkeypatch, separator, decimal):
    monkeypatch.setattr(delimited, "_BULK_CHARACTERS", 4000)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 2)) * 10.0 ** rng.integers(-30, 30, (1500, 2))
    lines = [f'"a b"|{a!r}|{y!r}'.replace(".", decimal) for a, y in values.tolist()]
    lines[700] = '"a b"|NA|1'
    lines[900] += "\n\n# a remark"
    text = "\n".join(["site|a|y", *lines, "Total|1|1"]).replace("|", separator)
    table = read(text)
    assert rows_of(table) == np.delete(values, 700, axis=0).tolist()
    assert "(row 702)" in table.notes[-1]
    with pytest.raises(InputError, match="Row 1204, column 'a'"):
        read(text.replace(lines[1200].replace("|", separator), separator.join(["x", "oops", "1"])))


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=6),
    st.sampled_from([",", "\t", " ", "|"]),
)
def test_any_floats_come_back_exactly(rows, separator):
    text = "\n".join(separator.join(map(str, row)) for row in ["aby", *rows])
    assert rows_of(read(text)) == [list(row) for row in rows]


PIECES = [
    *'\n\n\n,,;\t |"#.-ey12',
    "3.5",
    "1,234",
    "nan",
    "\r",
    "\0",
    "é",
    "%",
    "sep=",
    "Total",
    "```",
    "1 m",
]


@settings(max_examples=300)
@given(st.data())
def test_fuzz_gives_a_finite_table_or_our_own_error(data):
    content = SAME[data.draw(st.sampled_from(list(SAME)))]
    content = content.encode() if isinstance(content, str) else content
    first = data.draw(st.integers(0, len(content)))
    last = data.draw(st.sampled_from([first, first + 3, len(content)]))
    noise = st.lists(st.sampled_from(PIECES), max_size=25).map(lambda parts: "".join(parts).encode())
    with suppress(InputError):
        table = read(content[:first] + data.draw(noise | st.binary(max_size=6)) + content[last:], None)
        assert len(table.X) == len(table.y) > 0 and np.isfinite(rows_of(table)).all()
