"""Formats that are not read: each is refused by its name, with what to do instead."""

import re
from pathlib import Path

from lp_gym.model.checks import InputError

_DEPENDENCIES = (
    "a graph that gives dependencies and no branch probabilities, so it does not say which task runs next: give an "
    "edge table of from, to, probability and size, or an event log of real runs"
)
# By how the file begins.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as xlsx or CSV",
    rb"PK\x03\x04.{26}mimetype.*opendocument": "an OpenDocument file (ODS): save it as xlsx or CSV",
    rb"\x80[\x02-\x05][\x95(c\]}]": "a pickle, which could run code: save it as npy, Parquet or CSV",
    rb"SQLite format 3": "an SQLite database: export the table as CSV",
    rb"ARROW1": "a Feather or Arrow file: save it as Parquet or CSV",
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file: save it as CSV",
    rb"%PDF-": "a PDF: save the table as CSV",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}\x4d\x3c": "a packet capture (pcap): export its fields as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "a 7z, RAR, Zstandard or tar archive: unpack it",
    rb"(?i)\s*<(?:!doctype html|html)": "a web page (HTML): save the table as CSV",
    rb'\s*\{\s*"log"\s*:\s*\{.*"(?:creator|entries|pages)"': "an HTTP archive (HAR): save its entries as an event log "
    "in CSV, with the columns run, time, task and bytes",
    # DOT, after any comments; Pegasus DAX, GraphML and GEXF; and WfCommons.
    rb"(?i)(?:\s++|//[^\n]*+|#[^\n]*+|/\*.*?\*/)*+(?:strict\s+)?(?:di)?graph\b[^{\n,;]*\s*\{": _DEPENDENCIES,
    rb"(?i)(?=\s*<).*<(?:adag|graphml|gexf)\b": _DEPENDENCIES,
    rb'\s*\{(?!.*"next").*"(?:tasks|jobs)"\s*:\s*\[.*"(?:parents|children|depend\w+|predecessors)"\s*:': _DEPENDENCIES,
}


def refuse_foreign(path: Path, content: bytes) -> None:
    head = content[:8192].removeprefix(b"\xef\xbb\xbf")
    for start, what in _FOREIGN.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{path.name} is {what}.")
