"""Logs and requirements, which share one detection of their encoding."""

import subprocess
import sys

import pytest

from amite_core.encoding import detect_encoding
from amite_core.requirements.text_files import read_text

TEXTS = [
    "x,y\n1,2\n",
    "(assert (<= X_0 1))",
    "角度;力矩\r\n1;2\r\n",
    "# " + "Требование к регулятору маятника\n" * 40 + "y0 <= 1\n",
]


@pytest.mark.parametrize("guess", [False, True])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_known_with_or_without_a_mark(encoding, mark, guess):
    for text in TEXTS:
        content = (mark + text).encode(encoding)
        assert content.decode(detect_encoding(content, guess_code_page=guess)) == text


@pytest.mark.parametrize("content", [b"\0x,y\n1,2\n", b"\0\nx,y\n1,2\n", b"x,y\n1,2\n" + b"\0" * 99])
def test_stray_zeros_do_not_make_a_file_wide(content):
    assert detect_encoding(content, guess_code_page=True) == "utf-8"


def test_a_requirement_keeps_its_utf8_beside_bytes_of_a_code_page(tmp_path):
    (tmp_path / "a").write_bytes("# Größe\n".encode("cp1252") + "y0 ≤ 1\n".encode())
    assert read_text(tmp_path / "a", 100).splitlines()[1] == "y0 ≤ 1"


def test_reading_requirements_loads_no_heavy_library():
    code = "import sys, amite_core.requirements.text_files; print({'charset_normalizer', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
