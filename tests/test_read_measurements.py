import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from amite_core import InputError, TooLargeError, archives, load_measurements

VALUES = [[0.5, -1250.25, 3.0], [1.125, 2.0, -4e-05], [-0.75, 1000000.5, 6.5]]
BODY = "0.5,-1250.25,3\n1.125,2,-4e-05\n-0.75,1000000.5,6.5\n"
CLEAN = "angle,speed,torque\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_first_column(name, cells):
    return "".join(f"{cell},{line}\n" for cell, line in zip([name, *cells], CLEAN.splitlines(), strict=True))


STAMPED = with_first_column("when", [f"2024-03-0{day} 12:00:00.5" for day in (1, 2, 3)])


@pytest.fixture
def load(tmp_path):
    def read(content, inputs=2, outputs=1, **options):
        path = tmp_path / "log.csv"
        if callable(content):
            with path.open("wb") as stream:
                content(stream)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        x, y = load_measurements(path, inputs, outputs, **options)
        assert (x.shape[1], y.shape[1], x.dtype, y.dtype) == (inputs, outputs, np.float64, np.float64)
        return np.hstack([x, y]).tolist()

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book.save


FORMS = {
    "clean": CLEAN,
    "no header": BODY,
    "mark and no header": BODY.encode("utf-8-sig"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "# angle  speed torque\n  " + BODY.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": GERMAN.replace("1250", "1.250").replace("1000000", "1\u202f000\u202f000"),
    "real minus signs": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("e-05", "D-05"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "titles": "Bench test, rig 3\nRate,1000\n\n" + CLEAN,
    "title and no header": "Bench test, rig 3\n" + BODY,
    "units": "angle,speed,torque\nrad,1/s,-\n" + BODY,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "comments": "# gain, 1, 2\n" + CLEAN + "# stopped\n",
    "repeated header": CLEAN.replace("\n1.125", "\nangle,speed,torque\n1.125"),
    "timestamps": STAMPED,
    "seconds": with_first_column("Time (s)", [0.0, 0.1, 0.2]),
    "pandas index": with_first_column("", [0, 1, 2]),
    "labels": with_first_column("run", ["#1", '"two\nlines"', '"a, b"']),
    "npz pair": lambda file: np.savez(file, t=[0, 1, 2], Y=np.array(VALUES)[:, 2], X=np.array(VALUES)[:, :2]),
    "npz table": lambda file: np.savez_compressed(file, VALUES),
    "npz columns": lambda file: np.savez(file, **dict(zip("xyz", np.transpose(VALUES), strict=True))),
    "npz records": lambda file: np.savez(file, np.rec.fromrecords(VALUES, names="a,b,c")),
    "xlsx": workbook(
        notes=[["About this test"]],
        data=[
            ["Title"],
            [],
            ["when", "a", "b", "c"],
            *([datetime.datetime(2024, 3, 1), *row] for row in VALUES),
        ],
    ),
    "xlsx of text": workbook(data=[line.split(";") for line in GERMAN.splitlines()]),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_reads_like_the_clean_file(load, name):
    assert load(FORMS[name]) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_columns_by_name_and_number(load, encoding):
    text = GERMAN.replace("torque", "Stellgröße (°)").encode(encoding)
    swapped = [[c, b, a] for a, b, c in VALUES]
    assert load(text, input_columns=["STELLGRÖSSE (°)", "2"], output_columns=1) == swapped
    assert load(text, input_columns="3,speed") == swapped
    assert load(text, output_columns="angle") == [[b, c, a] for a, b, c in VALUES]


def test_options_settle_what_is_ambiguous(load):
    assert load("1,250;2;3\n", decimal=",") == [[1.25, 2, 3]]
    assert load("1,250;2;3\n", decimal=".") == [[1250, 2, 3]]
    assert load("1,250;2;3\n" * 9000 + "0,5;2;3\n")[0] == [1.25, 2, 3]
    two = workbook(first=[[7, 8, 9]], second=VALUES)
    assert load(two, sheet="Second") == load(two, sheet=3) == VALUES


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("0.5,-", "0.5x,-"), {}, r"row 2, column 1 \('angle'\) holds '0.5x'"),
        (BODY.replace("0.5,-", "O.5,-"), {}, "row 1, column 1 holds 'O.5'"),
        ("nan,nan,nan\n" + BODY, {}, "row 1, column 1"),
        ("a,b,c\n#N/A,#N/A,#N/A\n" + BODY, {}, "row 2, column 1"),
        (STAMPED.replace("0.5,-1250.25,3", "timeout,timeout,timeout"), {}, "row 2, column 2"),
        (with_first_column("run", "abc").replace("0.5,-1250.25,3", ",,"), {}, "row 2, column 2 .* is empty"),
        (CLEAN + "\n1,,3\n", {}, "row 6, column 2 .* is empty"),
        (CLEAN + "1,1e999,3\n", {}, "row 5, column 2"),
        (CLEAN + "1,1_0,3\n", {}, "row 5, column 2"),
        (CLEAN + "1,2\n", {}, "row 5 has 2 cell"),
        (CLEAN + "1,2,3,5\n", {}, "row 5 has 4 cell"),
        pytest.param(CLEAN + BODY * 5000 + "1,2,oops\n", {}, "row 15005, column 3", id="late"),
        (STAMPED + "Mean,1,2,3\n", {}, "row 5 .* summary"),
        (with_first_column("note", ['"open', "b", 'closed"']), {}, "quote opened in row 2"),
        ("a;b;c\n1,250;2;3\n", {}, "row 2, column 1 .*--decimal"),
        ("a;b;c\n1.250;2;3\n", {}, "row 2, column 1 .*--decimal"),
        (GERMAN + "1.250;2;3\n", {}, "row 5, column 1 .*--decimal"),
        (GERMAN + "1.5;2;3\n", {}, "row 5, column 1 .* one mark"),
        (pd.DataFrame(VALUES).to_csv(index=False), {}, "row 1 .* may be a sample"),
        (with_first_column("load", [7, 8, 9]), {}, r"1 \('load'\), 2 \('angle'\).*--input-columns"),
        ("time,a,b\n" + BODY, {}, "used only when chosen"),
        ("y,x1,x2\n" + BODY, {}, "do not seem to be the inputs"),
        ("a,a,b\n" + BODY, {"input_columns": ["a", "b"]}, "same name"),
        (CLEAN, {"input_columns": ["angel", 2]}, "no column 'angel'.*'angle'"),
        (CLEAN, {"input_columns": [0, 1]}, "no column 0"),
        (CLEAN, {"input_columns": [1]}, "2 input.* gives 1"),
        (CLEAN, {"input_columns": [1, 2], "output_columns": [2]}, "chosen twice"),
        (CLEAN, {"sheet": 1}, "only an .xlsx"),
        (CLEAN, {"decimal": ";"}, "decimal mark"),
        ("angle,speed,torque\n", {}, "no row"),
        ("", {}, "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, r"\.xls or password"),
        (b"PK\x03\x04" + bytes(99), {}, "truncated"),
        (bytes(999), {}, "not a text file"),
        (workbook(a=VALUES, b=VALUES), {}, "2 sheets hold numbers.*'a', 'b'"),
        (workbook(a=[*VALUES, ["=A1", "=B1", "=C1"]]), {}, "row 4, column 1 is a formula"),
        (workbook(a=[*VALUES, [1, datetime.date(2024, 5, 1), 3]]), {}, "row 4, column 2"),
        (lambda file: np.savez(file, x=np.ones((3, 2)), y=np.ones(4)), {}, "has 4 rows"),
        (lambda file: np.savez(file, x=np.ones((2, 3)), y=np.ones(3)), {}, r"shape \(samples, 2\)"),
        (lambda file: np.savez(file, x=np.ones((2, 2)), y=[1, np.nan]), {}, "row 2, column 3"),
        (lambda file: np.savez(file, x=np.ones((2, 2)), y=[1, 1j]), {}, "no real numbers"),
        (lambda file: np.savez(file, x=np.array([{}])), {}, "never unpickled"),
    ],
)
def test_a_doubtful_file_gets_one_line_naming_the_place(load, content, options, message):
    with pytest.raises(InputError, match=rf"(?s){message}") as caught:
        load(content, **options)
    assert "\n" not in str(caught.value)


def test_the_size_limit_counts_unpacked_bytes(load, monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", 5000)
    with pytest.raises(TooLargeError):
        load(lambda file: np.savez_compressed(file, np.zeros((1000, 3))))


def test_what_pandas_writes_comes_back_bit_for_bit(load):
    finite = st.floats(allow_nan=False, allow_infinity=False)

    @given(
        st.lists(st.lists(finite, min_size=3, max_size=3), max_size=6),
        st.sampled_from([",.", ";,", "\t,", ",,"]),
        st.booleans(),
    )
    def check(rows, marks, header):
        rows = [*rows, [0.5, 0.25, 1.0]]
        frame = pd.DataFrame(rows, columns=["a", "b", "c"])
        assert load(frame.to_csv(sep=marks[0], decimal=marks[1], header=header, index=False)) == rows

    check()


@pytest.mark.parametrize(
    ("top", "bottom", "message"),
    [
        ("", "Mean,0.5,0.5,0.5\nStd dev,0.1,0.1,0.1\n", "row 10 .*summary"),
        ("", "Grand Total,4,4,4\n", "row 10 .*summary"),
        ("r0,0.1,0.2,\nr0,0.1,0.3,\n-,-,-,-\n", "", "row 2, .*empty"),
        ("r0,0.1,0.2,OVL\nOVL,OVL,OVL,OVL\n", "", "row 2, .*OVL"),
    ],
)
def test_summaries_and_damaged_first_rows_are_not_passed_over(tmp_path, top, bottom, message):
    rows = "".join(f"r{i},0.{i},0.{i}5,1.{i}\n" for i in range(1, 9))
    (tmp_path / "m.csv").write_text(f"run,a,b,c\n{top}{rows}{bottom}")
    with pytest.raises(InputError, match=message):
        load_measurements(tmp_path / "m.csv", 2, 1)
