"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Sequence

from sklearn_avi.cli.cells.text import key
from sklearn_avi.cli.files.source import Source
from sklearn_avi.cli.messages import InputError, caution, quoted

_SAMPLE = 2**16
# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850", "koi8_r", "euc_jp"),
)


def check_encoding(name: str) -> str:
    """Return the name of a text encoding that the user gave."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding must name an encoding, such as utf-8 or cp1252; got {quoted(name)}."
        ) from None
    return name


def detect_encoding(source: Source, typed: Sequence[str]) -> str:
    """Tell the encoding from the bytes, and from names that the user expects to find in them."""
    start = source.start(_SAMPLE)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError(f"{source.name} is not a CSV, TSV, xlsx, Parquet or Stata file.")
    sample = _first_lines_beyond_ascii(source)
    text = sample.decode("utf-8", "replace")
    stray = text.count("\ufffd") - sample.count("\ufffd".encode())
    if 2 * stray <= sum(not character.isascii() for character in text):
        return "utf-8"
    encoding = _code_page(sample, [key(name) for name in typed if not name.isascii()])
    caution(
        f"{source.name} is not UTF-8, and was read as {encoding}. If names look wrong, "
        "give the right --encoding."
    )
    return encoding


def _first_lines_beyond_ascii(source: Source) -> bytes:
    with source.open() as stream:
        before = b""
        while block := stream.read(_SAMPLE):
            if not block.isascii():
                rest = stream.read(_SAMPLE)
                lines = (before + block + rest).splitlines()
                whole = lines[:-1] if len(rest) == _SAMPLE else lines
                return b"\n".join(line for line in whole if not line.isascii())
            before = block
    return b""


def _code_page(sample: bytes, typed: list[str]) -> str:
    readings = {}
    for encoding in _CODE_PAGES:
        try:
            readings[encoding] = key(sample.decode(encoding))
        except UnicodeDecodeError:
            continue
    found = {page: sum(name in text for name in typed) for page, text in readings.items()}
    candidates = [page for page in readings if found[page] == max(found.values())]
    # Lone accented letters fit many code pages equally well, and this one is by far the commonest.
    if "cp1252" in candidates and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=candidates).best()
    return best.encoding if best else candidates[0]
