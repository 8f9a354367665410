"""What a column's name says: its words, its unit and the part it plays."""

import re
import unicodedata
from dataclasses import dataclass, replace

from lp_gym.inputs.tables.spelling import is_unit

# A name that holds words of several roles, such as "task size", takes the first of them.
_ROLES = {
    "signal": "snr sinr snir cinr cnr rssnr sssinr rsrp ssrsrp rssi rss rscp rxlev gain gains signaltonoise "
    "signaltonoiseratio signalstrength channelgain powergain",
    "probability": "probability probabilities prob p chance likelihood",
    "size": "size sizes bytes byte bits bit gamma γ",
    "count": "count counts weight frequency",
    "source": "from source src current parent predecessor",
    "target": "to target dst dest destination next child successor",
    "time": "time times timestamp datetime date t ts epoch clock seconds elapsed utc",
    "run": "run session case episode trace",
    "task": "task tasks candidate activity page url function",
    "counter": "slot index sample seq sequence step frame packet order",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_ONLY_ALONE = ("p", "t", "to", "current", "frequency", "trace", "sample", "packet", "order", "seconds")
_PERHAPS_TASK = {"name", "event", "app", "application", "package", "item", "screen"}  # Or something else.
_FILLERS = ("id", "name", "no", "nr", "num", "number")
_XES_ROLES = {"case:concept:name": "run", "concept:name": "task", "time:timestamp": "time"}
_DECIBELS = re.compile(r"(?i)(?<![a-z])db[mw]?(?![a-z])")
# Brackets that may change what a signal's numbers mean.
_SCALE = re.compile(
    r"(?i)%|asu|raw|index|code|ampl|magn|volt|x\d|\dx|[\d.]db|[*^]|db\w*/|^[mμunp]?[vw]$|^\d+$|^db(?![mw]?\W)"
)
_BRACKETS = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_LAST_WORD = re.compile(r"(.*[^\W_])(?:[\s_]in)?[\s_/,.-]+([^\W_]+|%)", re.DOTALL)
_JOINED_UNIT = re.compile(r"(.+?)((?i:dbm?)|[kKMG]i?B|Bytes|Bits|%)")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")


@dataclass(frozen=True)
class Column:
    """`label` is the name as written. `exact` says that the name is its role's and nothing more."""

    index: int
    label: str
    words: tuple[str, ...] = ()
    unit: str = ""
    role: str | None = None
    exact: bool = False

    @property
    def name(self) -> str:
        return "".join(self.words)


def describe_column(index: int, label: str) -> Column:
    """Read a name such as `SINR (dB)`, `rx.snr` or `size_MB`. A column without one is known by its number."""
    label = " ".join(label.split())
    if not label:
        return Column(index, f"column {index + 1}")
    if label.casefold() in _XES_ROLES:
        return Column(index, label, tuple(label.casefold().split(":")), "", _XES_ROLES[label.casefold()], exact=True)
    column = _described(index, label)
    if column.role == "signal" and column.unit and not is_unit(column.unit) and not _SCALE.search(column.unit):
        # A bracket such as (LTE pcell) says which signal this is. The unit, if any, stands elsewhere.
        stated = _DECIBELS.search(label)
        return replace(column, unit=stated[0] if stated else "")
    return column


def _described(index: int, label: str) -> Column:
    name, unit = _split_unit(unicodedata.normalize("NFKC", label[:200]))
    words = tuple(word.casefold() for word in _WORD.findall(name))
    leaf = [word.casefold() for word in _WORD.findall(name.rstrip(".").rpartition(".")[2])]
    core = "".join(leaf[:-1] if len(leaf) > 1 and leaf[-1] in _FILLERS else leaf)
    if not unit and is_unit(core) and len(core) > 1:  # A column called "bytes" or "ms".
        unit = name.rpartition(".")[2].strip()
    for role in (_ROLE_OF.get(core), _ROLE_OF.get(core.removesuffix("id"))):
        if role is not None:
            return Column(index, label, words, unit, role, exact=True)
    roles = {_ROLE_OF.get(word) for word in leaf if word not in _ONLY_ALONE}
    roles |= {"signal"} if core.endswith(("snr", "sinr", "rsrp", "rssi")) else set()
    roles |= {"target"} if leaf[:1] == ["to"] else set()
    if "event" in leaf or core in _PERHAPS_TASK:
        roles.add("task")
    if unit.lower().endswith(("byte", "bytes", "bit", "bits")) or re.fullmatch("[kKMG]i?B", unit):
        roles.add("size")
    unit = unit or next((word for word in leaf if word in ("bytes", "bits", "db", "dbm", "linear")), "")
    return Column(index, label, words, unit, next((role for role in _ROLES if role in roles), None))


def matching(columns: tuple[Column, ...], wanted: str) -> list[Column]:
    """The columns that a user means by a number, or by a name in any case, with or without its unit."""
    name = describe_column(0, wanted).name
    for found in (
        [each for each in columns if each.label == wanted],
        [each for each in columns if each.label.casefold() == wanted.strip().casefold()],
        [each for each in columns if wanted in (str(each.index + 1), f"column {each.index + 1}")],
        [each for each in columns if name and each.name == name],
        [each for each in columns if name and describe_column(0, each.label.rpartition(".")[2]).name == name],
    ):
        if found:
            return found
    return []


def _split_unit(label: str) -> tuple[str, str]:
    if match := _BRACKETS.fullmatch(label):
        unit = match[2].strip().removeprefix("in ").replace(" ", "")
        return match[1] if match[1].strip() else unit, unit
    for pattern in (_LAST_WORD, _JOINED_UNIT):
        if (match := pattern.fullmatch(label)) and is_unit(match[2]) and match[2] not in ("b", "h", "w", "ratio"):
            return re.sub(r"(?i)[\s_]in$", "", match[1]), match[2]
    return label, ""
