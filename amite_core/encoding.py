"""How a user's text file is encoded."""

import codecs

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t\n\r ,;"
_SAMPLE_BYTES = 1 << 14


def detect_encoding(start: bytes, *, guess_code_page: bool) -> str:
    """From a file's first bytes. Without a guess, a legacy code page is called UTF-8, whose ASCII it shares."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # In any language, the wide encodings pad every separator with zeros. Stray zeros pad few.
    sample = start[:_SAMPLE_BYTES]
    separators = sum(map(sample.count, _SEPARATORS.encode()))
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be") if 0 in sample else ():
        if 2 * sum(map(sample.decode(encoding, "replace").count, _SEPARATORS)) > separators:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        if guess_code_page:
            return _code_page(start)
    return "utf-8"


def _code_page(start: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing about the code page. Short names fit many, of which Windows' is the likeliest.
    matches = from_bytes(b"\n".join([line for line in start.splitlines() if not line.isascii()][:50]))
    names = [name for match in matches for name in match.could_be_from_charset]
    names = [name for name in names if b"0,;\t".decode(name, "replace") == "0,;\t"]
    return names[0] if names and "cp1252" not in names else "cp1252"
