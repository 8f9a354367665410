"""Logs in a standard form: a web server's access log, and the XES of process mining."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from lp_gym.inputs.tables.formats.records import read_records
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tables.table import BLANK, SHORT, Table
from lp_gym.model.checks import InputError

# The common and combined formats of Apache and nginx, perhaps after a virtual host.
_ACCESS = re.compile(
    r"(?:\S+:\d+ )?(?P<client>\S+) \S+ \S+(?: \S+)?? \[(?P<time>[^\]\n]+)\] "
    r'"(?P<request>(?:[^"\\\n]|\\.)*)" \d{3} (?P<bytes>\d+|-)'
)
_XES = re.compile(r"<(?:\w+:)?log[\s>]")


def read_log(path: Path, text: str, options: TableOptions) -> Table | None:
    """The table in one of these forms; None for any other text."""
    head = text[:4096].lstrip()
    if head.startswith("<") and _XES.search(head):
        return _read_xes(path, text, options)
    return _read_access(path, text, options) if options.delimiter is None and _ACCESS.match(head) else None


def _read_access(path: Path, text: str, options: TableOptions) -> Table:
    """A task is a path without its query. A line without a request, as port scans leave, is no event."""

    def rows() -> Iterator[tuple[int, Sequence[str] | str]]:
        for number, line in enumerate(io.StringIO(text), 1):
            if (match := _ACCESS.match(line)) is None:
                yield number, BLANK if line.isspace() else SHORT
            elif len(request := match["request"].split()) < 2:
                yield number, BLANK
            else:
                yield (
                    number,
                    [match["client"], match["time"], request[1].partition("?")[0], match["bytes"].replace("-", "0")],
                )

    roles = {"client": "run", "time": "time", "path": "task", "bytes": "size"}
    columns = tuple(replace(describe_column(at, name), role=roles[name], exact=True) for at, name in enumerate(roles))
    sample = [row for _, (_, row) in zip(range(400), rows(), strict=False) if not isinstance(row, str)]
    return Table(path, options, "a web server's access log", columns, sample, rows)


def _read_xes(path: Path, text: str, options: TableOptions) -> Table:
    """A row for each event, with its trace's attributes in front, named as process-mining tools name them."""
    if "<!ENTITY" in text:
        raise InputError(f"{path.name} defines XML entities, which XES has no use for: export it again.")

    def attributes(element: ElementTree.Element, prefix: str) -> dict[str, str | None]:
        return {prefix + each.attrib["key"]: each.get("value") for each in element if "key" in each.attrib}

    records = []
    try:
        for number, (_, element) in enumerate(ElementTree.iterparse(io.StringIO(text))):
            if element.tag.rpartition("}")[2] == "trace":
                case = {"case:concept:name": f"trace {number}"} | attributes(element, "case:")
                records += [case | attributes(each, "") for each in element if each.tag.endswith("event")]
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name} is not valid XML: {error}. Correct it there.") from None
    return replace(read_records(path, records, options), form="XES", row_word="event")
