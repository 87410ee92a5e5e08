import datetime
import gzip
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from amite_core import InputError, TooLargeError, archives, load_measurements

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = [[0.5, -1250.25, 3.0], [1.125, 2.0, -4e-05], [-0.75, 1000000.5, 6.5]]
BODY = "0.5,-1250.25,3\n1.125,2,-4e-05\n-0.75,1000000.5,6.5\n"
CLEAN = "angle,speed,torque\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_first_column(name, cells):
    return "".join(f"{cell},{line}\n" for cell, line in zip([name, *cells], CLEAN.splitlines(), strict=True))


STAMPED = with_first_column("when", [f"2024-03-0{day} 12:00:00.5" for day in (1, 2, 3)])
TIMED = with_first_column("Time", [0.0, 0.1, 0.2])
TIMED_BODY = TIMED.partition("\n")[2]
FRAME = pd.DataFrame(VALUES, columns=["angle", "speed", "torque"])
PAIR = {"x": FRAME.to_numpy()[:, :2], "y": FRAME.to_numpy()[:, 2]}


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


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def matlab(variables, **options):
    return saved(lambda file: scipy.io.savemat(file, variables, **options))


def npz_claiming(shape):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive, archive.open("x.npy", "w") as member:
            np.lib.format.write_array_header_1_0(
                member, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )

    return write


def with_byte(content, at, value):
    return content[:at] + bytes([value]) + content[at + 1 :]


def labelled(label, first="", last=""):
    return (
        f"run,a,b,c\n{first}"
        + "".join(f"{label.format(i)},0.{i},0.{i}5,1.{i}\n" for i in range(1, 21))
        + last
    )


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
    **{
        f"time as {name}": TIMED.replace("Time", name) for name in ("t", "tout", "__time", "sim_time", "(ms)")
    },
    "time known by its unit": ",a,b,c\ns,V,V,V\n" + TIMED_BODY,
    "numbered channels": "x-axis,1,2,3\nsecond,V,V,V\n" + TIMED_BODY,
    "settings above the names": "Model,Q7\nUnits,V,V,V\nProbe,10,10,10\nLabel,,,\n" + TIMED,
    "settings and a blank first column": "Count,3,3,3\nStep,0.1,0.1,0.1\n" + with_first_column("X", [""] * 3),
    "a titled block": "size,3,3,3\n" + with_first_column("names", ["values", "", ""]),
    "no last newline": "a,b,c\n" + BODY.strip(),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "mat": matlab({"gain": 2.0, "note": "rig 3", **PAIR}),
    "mat of a structure": matlab(
        {"log": {"time": [0, 1, 2], "signals": [{"values": PAIR["x"]}, {"values": PAIR["y"]}]}},
        do_compression=True,
    ),
    "parquet": FRAME.assign(when=pd.Timestamp(0), note="a").set_axis([7, 3, 5]).to_parquet,
    "parquet with an input as index": FRAME.convert_dtypes().set_index("angle").to_parquet,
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
        (TIMED + "Peak,1,2,3\n", {}, "row 5 .* 'Peak' is unlike"),
        (TIMED + ",1,2,3\n", {}, "row 5 .* no sample"),
        (STAMPED + "3,3,3,3\n", {}, "row 5 .* no sample"),
        ("a,b,c,time\n1,1,1,Gain\n" + BODY.replace("\n", ",0\n"), {}, "row 2 .* 'Gain' is unlike"),
        (
            with_first_column("rig", [7, 7, 7]) + "Gain,1,1,1\n",
            {"input_columns": "2,3", "output_columns": 4},
            "row 5",
        ),
        (labelled("r{}", first="Gain,1,1,1\n"), {}, "row 2 .* 'Gain' is unlike"),
        (labelled("DATA", last="CAL,1,1,1\n"), {}, "row 22 .* 'CAL' is unlike"),
        (labelled("", first="Gain,1,1,1\nOffset,0,0,0\n"), {}, "row 2 .* 'Gain' is unlike"),
        ("a,b,c\nGain,1,1\n" + BODY, {}, "row 2, column 1 .* 'Gain'"),
        ("0,1,2\n0,0,0\n" + BODY, {}, "row 1 .* may be a sample.*--header-row"),
        ("0,1,2\n" + "512,7,90\n" * 20, {}, "row 1 .* may be a sample"),
        (labelled("r{}").replace("a,b,c", "1,2,3"), {}, "row 1 .*--header-row"),
        ("3,3,3\n" + CLEAN, {}, r"row 2, .*--header-row\) to 2"),
        ("t,a,b\n0,5,2\n0.1,3,4\n0.2,4,1\n", {}, "used only when chosen"),
        (with_first_column("T", [21, 23, 22]), {}, "--input-columns"),
        (
            FORMS["numbered channels"],
            {"input_columns": ["1", "2"], "output_columns": "3"},
            "both names and positions",
        ),
        ("time,a,b,c\n" + "0,1,2,\n0,,,3\n" * 3, {}, "row 2, column 4 .* different rows.*resample"),
        (FRAME.mask(np.eye(3, dtype=bool)).to_parquet, {}, "row 1, column 1 .* different rows"),
        (CLEAN, {"header_row": 2}, "row 2 holds numbers"),
        (CLEAN, {"header_row": 9}, "row 9 is empty"),
        (CLEAN, {"header_row": 0}, "at least 1"),
        ("Title\n\n" + CLEAN + "1,2,x\n", {"header_row": 3}, "row 7, column 3"),
        ("a,b,c\n1,2,\nOVL,OVL,OVL\n" + BODY, {"header_row": 1}, "row 2, column 3"),
        (FRAME.to_parquet, {"header_row": 1}, "only text and .xlsx"),
        (FORMS["gzip"][:-9], {}, "gzip archive is truncated"),
        (gzip.compress(FORMS["gzip"]), {}, "compressed twice"),
        (gzip.compress(b""), {}, "empty"),
        (saved(FRAME.to_parquet)[:-9], {}, "Parquet file is truncated"),
        (matlab(PAIR)[:-9], {}, "MATLAB file is truncated"),
        # The type of x's numbers. This one crashes SciPy.
        (with_byte(matlab(PAIR), 176, 0), {}, "MATLAB file is truncated or damaged"),
        (matlab({"note": "no numbers"}), {}, "no numeric arrays.*writetable"),
        (b"MATLAB 7.3 MAT-file" + bytes(999), {}, r"v7\.3.*save\(.*'-v7'\)"),
        (npz_claiming((10**15, 2)), {}, "'x' is truncated or damaged"),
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
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_doubtful_file_gets_one_line_naming_the_place(load, content, options, message):
    with pytest.raises(InputError, match=rf"(?s){message}") as caught:
        load(content, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        lambda file: np.savez_compressed(file, np.zeros((1000, 3))),
        gzip.compress(BODY.encode() * 1000),
        matlab({"log": {"table": np.zeros((1000, 3))}}, do_compression=True),
        pd.DataFrame(np.zeros((1000, 3)), columns=FRAME.columns).to_parquet,
    ],
    ids=["npz", "gzip", "mat", "parquet"],
)
def test_the_size_limit_counts_unpacked_bytes(load, monkeypatch, content):
    monkeypatch.setattr(archives, "MAX_BYTES", 5000)
    with pytest.raises(TooLargeError, match="limit is 5,000"):
        load(content, input_columns="no such column")


@pytest.mark.parametrize(
    ("form", "reader"),
    [
        ("npz pair", "numpy.lib.format.read_array"),
        ("gzip", "gzip.GzipFile.read"),
        ("mat", "scipy.io.loadmat"),
        ("parquet", "pyarrow.parquet.ParquetFile.read"),
        ("xlsx", "openpyxl.load_workbook"),
    ],
)
def test_a_lack_of_memory_is_not_called_damage(load, monkeypatch, form, reader):
    def exhausted(*args, **kwargs):
        raise MemoryError

    monkeypatch.setattr(reader, exhausted)
    with pytest.raises(MemoryError):
        load(FORMS[form])


def test_matlab_version_4_is_known_by_its_name(tmp_path):
    (tmp_path / "scope.mat").write_bytes(matlab(PAIR, format="4"))
    assert np.hstack(load_measurements(tmp_path / "scope.mat", 2, 1)).tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("0,1,2\n" + BODY, 1),
        ("3,3,3\n\n" + CLEAN, 3),
        ('an open "quote,"\n' + "1;2\n" * 600 + CLEAN, 602),
        ("9,9,9\n# a,b,c\nV,V,V\n" + BODY, 2),
        (workbook(data=[[3, 3, 3], [], [0, 1, 2], *VALUES]), 3),
    ],
    ids=["numbers as names", "numbers above", "long preamble", "comment and units", "xlsx"],
)
def test_all_above_the_header_row_is_passed_over(load, content, row):
    assert load(content, header_row=row) == VALUES


@pytest.mark.parametrize(
    ("inputs", "output"),
    [
        (["name:1", "name:2"], "name:3"),
        ("position:2,position:3", "position:4"),
        (["2", "3"], "4"),
        ([2, 3], 4),
    ],
)
def test_numbered_channels_can_be_chosen(load, inputs, output):
    assert load(FORMS["numbered channels"], input_columns=inputs, output_columns=output) == VALUES


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (TIMED.replace("\n", "\nUnit,V,V,V\nScale,2,2,0.5\n", 1), "row 3 .'Scale'."),
        (STAMPED.replace("\n", "\nCh1 offset,0,0,0\n", 1), "row 2"),
        ("x-axis,1,2,3\n" + TIMED_BODY, "row 1"),
    ],
)
def test_settings_are_passed_over_with_a_warning(load, content, row):
    with pytest.warns(UserWarning, match=f"{row}.* no sample"):
        assert load(content) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("whole", "cut"), [("-0.9245", "-0."), ("-0.9245", "-0"), ("1.5e-03", "1.5e-0"), ("2048", "20")]
)
def test_a_number_cut_off_by_the_end_of_the_file_gets_a_warning(load, whole, cut, encoding):
    text = f"0.5,0.25,{whole}\n" * 8 + "0.5,0.25,"
    assert len(load((text + whole).encode(encoding))) == len(load(f"{text}{cut}\n".encode(encoding))) == 9
    with pytest.warns(UserWarning, match="row 9 .* cut off"):
        load((text + cut).encode(encoding))


def test_a_lone_label_on_the_first_row_gets_a_warning(load):
    with pytest.warns(UserWarning, match="row 2 .'values'. alone has a label"):
        assert len(load(labelled("", first="values,1,2,3\n"))) == 21


def test_labels_may_change_and_spare_columns_may_have_gaps(load):
    assert len(load(labelled("warm-up {}", last="test,1,2,3\n" * 2))) == 22
    spare = with_first_column("spare", [7, "", 5])
    assert load(spare, input_columns=["angle", "speed"], output_columns="torque") == VALUES


def test_a_column_named_like_a_time_is_an_input_if_it_does_not_rise(load):
    assert load(CLEAN.replace("angle", "T")) == VALUES


@pytest.mark.parametrize(
    "name",
    [
        "daq_gain_rows.csv",
        "dspace.csv",
        "keysight.csv",
        "keysight_nounits.csv",
        "log.mat",
        "lv_nox.lvm",
        "simulink_tout.csv",
        "tek_mso.csv",
    ],
)
def test_instruments_layouts_give_the_clean_rows(name):
    folder = Path(__file__).parents[2] / "shared/faults/logs"
    if not folder.is_dir():
        pytest.skip("the shared logs are absent")
    clean = np.loadtxt(folder / "clean.csv", delimiter=",", skiprows=1)
    with warnings.catch_warnings(action="ignore"):
        assert np.array_equal(np.hstack(load_measurements(folder / name, 2, 1)), clean)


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
