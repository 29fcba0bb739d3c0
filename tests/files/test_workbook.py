import io
import zipfile

import openpyxl
import pytest

from dcsr_core import InputError, read_table


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def read(book, *arguments, results=(), stale=True, **options):
    """`results` are stored for the formulas in turn, as a spreadsheet would store them."""
    book.calculation.fullCalcOnLoad = stale
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for result in results:
                xml = xml.replace("<v />", f"<v>{result}</v>", 1)
            new.writestr(name, xml)
    stream.seek(0)
    return read_table(stream, *arguments, **options)


FORMULAS = [["a", "b", "y"], [1, 2, "=A2*B2"], [0, 3, "=A3*B3"], [4, 5, "=A4*B4"]]


@pytest.mark.parametrize(
    ("results", "stale", "row"),
    [((), True, 2), ((0, 0, 0), True, 2), ((0, 0, 0), False, 2), ((2, 0), False, 4)],
)
def test_formulas_without_results_are_refused_where_they_are_used(results, stale, row):
    with pytest.raises(
        InputError, match=f"Row {row}, column 'y': its formula was never calculated.*recalculate"
    ):
        read(book_of(*FORMULAS), results=results, stale=stale)
    assert read(book_of(*FORMULAS), "b", exclude="y", results=results).y.tolist() == [2, 3, 5]


def test_a_calculated_zero_is_a_value():
    assert read(book_of(*FORMULAS), results=(2, 0, 20)).y.tolist() == [2, 0, 20]
    lone = book_of(["a", "y"], [1, "=A2-1"], [2, 1], [4, 3])
    assert read(lone, results=[0], stale=False).y.tolist() == [0, 1, 3]
    with pytest.raises(InputError, match="never calculated"):
        read(lone, results=[0])


def test_formulas_around_the_table_do_not_matter():
    book = book_of(["=TODAY()"], ["a", "y"], [1, 2], [2, 5], [4, 7], ["Total", "=SUM(B3:B5)"])
    assert read(book).y.tolist() == [2, 5, 7]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(state):
    book = book_of(["a", "y"], [1, 2])
    book.active.sheet_state, shown = state, book.create_sheet("Data")
    book.active = shown
    with pytest.raises(InputError, match="'Sheet' is hidden"):
        read(book)
    shown.append(["a", "y"])
    shown.append([3, 4])
    assert read(book).y.tolist() == [4] and read(book, sheet="Sheet").y.tolist() == [2]


def test_a_merged_value_holds_for_all_its_cells():
    book = book_of(
        ["Trial 3"], ["T", "a", "b", "y"], [300, 1, 2, 3], [None, 4, None, 5], [None, 6, 7, 8], [310, 9, 1, 2]
    )
    for cells in ("A1:D1", "A3:A5", "B4:C4"):
        book.active.merge_cells(cells)
    assert read(book).X.to_dict("list") == {"T": [300, 300, 300, 310], "a": [1, 4, 6, 9], "b": [2, 4, 7, 1]}
