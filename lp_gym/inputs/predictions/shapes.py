"""Where a row holds a period's predictions: in a column for each class, or in a list of the top k.

Columns are taken only if their names and values agree. Otherwise this asks, and offers the candidates.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.labels import is_label, same_value
from lp_gym.inputs.tables.options import listed, quoted
from lp_gym.inputs.tables.spelling import NO_NAME, is_missing, read_number
from lp_gym.inputs.tables.table import Table
from lp_gym.model.arrays import Floats


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CHANCE = _words(
    "p pr prob probs proba probas probability probabilities score scores conf confs confidence confidences chance "
    "logit logits logprob logprobs softmax"
)
GUESS = _words("top topk pred preds predict predicted prediction predictions guess guesses yhat hat argmax")
ITEM = _words(
    "task tasks class classes label labels candidate candidates choice rank item items app apps idx index indices"
)
_TRUE = _words("true truth actual gt gold groundtruth ytrue ytest observed obs ran")
_OFTEN_TRUE = _words("y label labels class target targets outcome next")  # But some predictors call their guess so.
_MOST_COLUMNS, _MOST_LABELS = 20, 30  # That are tried as the task that ran, and that are looked for in the header.
_TOLERANCE = 0.021  # Of a sum of rounded probabilities.


class Shape(NamedTuple):
    chances: list[Column]
    tasks: list[Column]  # In a list, the column that names each chance's task. Empty with a column for each class.
    classes: list[str]  # With a column for each class, their names.


def numbers_in(table: Table, column: Column) -> Floats | None:
    """The first values of a column that holds mostly numbers, with 0 for any other cell. None for other columns."""
    cells = table.first_cells(column)
    numbers = {cell: number for cell in set(cells) if (number := read_number(cell)) is not None}
    if not numbers or 5 * sum(cell not in numbers and not is_missing(cell) for cell in cells) > len(cells):
        return None
    values = {cell: min((each for each in n[:2] if isinstance(each, float)), key=abs) for cell, n in numbers.items()}
    return np.array([values.get(cell, 0.0) for cell in cells]).clip(-1e100, 1e100)


def sum_to_one(values: Sequence[Floats], wholes: Sequence[int] = (1, 100)) -> bool:
    """Whether nearly all rows of these columns are probabilities or percentages that leave nothing over."""
    total = np.sum(values, axis=0)
    is_whole = any(np.mean(np.abs(total / whole - 1) < _TOLERANCE) > 0.9 for whole in wholes)
    return len(values) > 1 and is_whole and bool(np.min(values) >= 0)


def says_what_ran(column: Column) -> int:
    """2 if a column's name says that it holds the task that ran, 1 if such a name often does, else 0."""
    words = set(column.words)
    if words & GUESS or words & CHANCE:
        return 0
    if words & _TRUE or column.name in _TRUE:
        return 2
    return int(bool(words) and column.words[0] in _OFTEN_TRUE and not any(map(str.isdigit, words)))


def labels_in(table: Table, column: Column) -> list[str]:
    return [same_value(cell) for cell in table.first_cells(column) if cell.lower() not in NO_NAME]


def label_columns(table: Table) -> list[Column]:
    """The columns of names or whole numbers, with those first whose own name says that they hold what ran."""
    found = [each for each in table.columns if (cells := set(labels_in(table, each))) and all(map(is_label, cells))]
    return sorted(found, key=says_what_ran, reverse=True)[:_MOST_COLUMNS]


class Finder:
    """Looks at the first rows of a table."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.numbers = {each: found for each in table.columns if (found := numbers_in(table, each)) is not None}

    def is_fraction(self, column: Column) -> bool:
        return column in self.numbers and bool((self.numbers[column] % 1).any())

    def lists(self, numbered: bool) -> tuple[dict[str, list[Column]], dict[str, list[Column]]]:
        """Groups such as top1, top2 and p1, p2 that are numbered alike, by their patterns: of tasks, and of chances.

        Unless they are `numbered`, a group is one column, as in a list of the top one.
        """
        groups: dict[str, dict[int, Column]] = {}
        for column in self.table.columns:
            if not numbered:
                groups[column.label] = {1: column}
            elif found := re.fullmatch(r"(.*?)(\d{1,4})(\D*)", column.label):
                groups.setdefault(f"{found[1]}*{found[3]}", {})[int(found[2])] = column
        tasks, chances = {}, {}
        for pattern, group in groups.items():
            columns, first = [group[rank] for rank in sorted(group)], min(group)
            words = set(columns[0].words)
            if first > 1 or len(columns) <= numbered or says_what_ran(columns[0]) == 2:
                continue
            if all(each in self.numbers for each in columns) and (words & CHANCE or self.is_fraction(columns[0])):
                if words & (CHANCE | GUESS) or numbered:
                    chances[pattern] = columns
            elif words & GUESS or (numbered and (words & ITEM or columns[0] not in self.numbers)):
                tasks[pattern] = columns
        lengths = set(map(len, tasks.values())) & set(map(len, chances.values()))
        tasks, chances = ({p: c for p, c in each.items() if len(c) in lengths} for each in (tasks, chances))
        return _preferring(GUESS, tasks), _preferring(CHANCE, chances)

    def classes(self, ran: Column, among: Sequence[Column] = ()) -> dict[tuple[str, str], list[Column]]:
        """The columns that are named after most of the labels in `ran`, by what stands before and after the label."""
        counts, covered = Counter(map(_folded, labels_in(self.table, ran))), Counter[tuple[str, str]]()
        named = {each: _folded(each.label) for each in among or self.numbers if each != ran}
        common = counts.most_common(_MOST_LABELS)
        for label, count in common:
            for name in (name for name in set(named.values()) if label in name):
                places = (at for at in range(len(name)) if name.startswith(label, at))
                covered.update({(name[:at], name[at + len(label) :]): count for at in places})
        best = max(covered.values(), default=0)
        groups = {
            affix: [each for each, name in named.items() if _between(name, *affix)]
            for affix, count in sorted(covered.items())
            if count == best and 2 * count > sum(count for _, count in common)
        }
        return {affix: group for affix, group in groups.items() if len(group) > 1}

    def summing(self, known: list[Column], others: list[Column]) -> list[Column]:
        """The `known` columns with those of the `others` that make each row sum to 1; empty if none do."""
        for whole in (1, 100):
            usable = [each for each in others if 0 <= self.numbers[each].min() <= self.numbers[each].max() <= whole]
            usable = [each for each in usable if self.is_fraction(each) or self.numbers[each].max() > 1]
            rest = whole - sum((self.numbers[each] for each in known), np.zeros(len(self.table.sample)))
            weights = (
                np.linalg.lstsq(np.transpose([self.numbers[c] for c in usable]), rest, rcond=None)[0] if usable else []
            )
            for added in ([each for each, weight in zip(usable, weights, strict=True) if weight > 0.5], usable):
                if known + added and sum_to_one([self.numbers[each] for each in known + added]):
                    return sorted(known + added, key=lambda each: each.index)
        return []

    def proves_predictions(self) -> bool:
        """Whether some column's labels come again in a top-k list, or name the columns of classes."""
        tasks, chances = self.lists(numbered=True)
        in_lists = [each for group in tasks.values() for each in group]
        offered = {label for each in in_lists for label in labels_in(self.table, each)}
        has_chances = any(set(group[0].words) & CHANCE for group in chances.values())
        for ran in label_columns(self.table):
            if has_chances and ran not in in_lists and offered & set(labels_in(self.table, ran)):
                return True
            for affix, group in self.classes(ran).items():
                known = self._named_after(ran, affix, group)
                is_named = says_what_ran(ran) and not self.table.with_role("signal")
                if len(known) > 1 and (is_named or self.summing(known, [each for each in group if each not in known])):
                    return True
        return False

    def suggests_predictions(self) -> bool:
        """Weaker signs, for a table that is nothing else: probabilities, or a truth beside guesses or classes."""
        rans = [each for each in label_columns(self.table) if says_what_ran(each)]
        has_guess = any(set(each.words) & (GUESS | CHANCE) for each in self.table.columns)
        is_labelled = bool(rans) and (has_guess or any(map(self.classes, rans)))
        return is_labelled or all(self.lists(numbered=True)) or bool(self.summing([], list(self.numbers)))

    def shape(self, chosen: Mapping[str, str], classes: list[str] | None) -> Shape:
        """The columns that the user names, and for the rest those that leave no doubt."""
        table = self.table
        tasks, chances = (
            table.all_named(f"columns.{r}", chosen[r]) if r in chosen else [] for r in ("task", "probability")
        )
        rans = [table.named("columns.ran", chosen["ran"])] if "ran" in chosen else label_columns(table)
        if "ran" in chosen:  # A pattern may match it too.
            tasks, chances = ([each for each in group if each != rans[0]] for group in (tasks, chances))
        groups = self.lists(numbered=True)
        is_list = any(len(group) == len(chances or group) for group in groups[0].values())
        if tasks or (is_list and classes is None):
            return self._list(tasks, chances, *(self.lists(numbered=False) if len(tasks) == 1 else groups))
        for ran in rans if classes is None or not chances else ():
            if (found := self._columns_of_classes(ran, chances)) is not None:
                return found if classes is None else self._with_classes(found.chances, classes)
        if not chances and not (chances := self.summing([], [each for each in self.numbers if each not in rans[:1]])):
            if all(groups := self.lists(numbered=False)):
                return self._list([], [], *groups)
            raise table.error(
                f"its columns ({listed(each.label for each in table.columns)}) hold neither a probability for each "
                "class nor a list of tasks with theirs. Name those of the classes with "
                f"{table.options.hint('columns.probability', 'NAME,NAME')}; for a list, also give columns.task. A "
                "table with a row for each candidate needs the columns period, task, probability and ran (1 or 0)."
            )
        if len(chances) == 1 and all(groups := self.lists(numbered=False)):
            return self._list([], chances, *groups)
        return self._with_classes(chances, classes or [same_value(each.label) for each in chances])

    def _with_classes(self, chances: list[Column], classes: list[str]) -> Shape:
        if len(classes) != len(chances):
            raise self.table.error(
                f"replay.classes has {len(classes)} names for {len(chances)} columns "
                f"({listed(each.label for each in chances)}). Give one for each, in their order."
            )
        return Shape(chances, [], classes)

    def _list(self, tasks: list[Column], chances: list[Column], *groups: Mapping[str, list[Column]]) -> Shape:
        is_stated = bool(tasks)
        tasks, chances = tasks or self._one("task", groups[0]), chances or self._one("probability", groups[1])
        if len(tasks) != len(chances):
            raise self.table.error(
                f"{len(tasks)} columns of tasks have {len(chances)} of probabilities. Give each one."
            )
        if not is_stated and len(tasks) > 1:
            values = [self.numbers[each] for each in chances if each in self.numbers]
            is_ranked = np.mean((np.diff(values, axis=0) <= 0).all(axis=0)) > 0.9 or np.max(values) <= 0
            if not is_ranked and (tasks[0] in self.numbers or not set(tasks[0].words) & (GUESS | ITEM)):
                raise self.table.error(
                    f"{listed(each.label for each in tasks)} may be the tasks of {listed(c.label for c in chances)}, "
                    f"but these are not in order. If they are, give {self._hint('task', tasks)}; if each probability "
                    "is a class's, give replay.classes."
                )
        return Shape(chances, tasks, [])

    def _columns_of_classes(self, ran: Column, stated: list[Column]) -> Shape | None:
        """Those named after the labels in `ran`, and those of classes that never ran."""
        groups, sure = self.classes(ran, stated), {}
        for affix, group in groups.items():
            known = self._named_after(ran, affix, group)
            if not stated and (found := self.summing(known, [each for each in group if each not in known])):
                sure[affix] = found
        if not sure and not stated and not says_what_ran(ran) and ran in self.numbers:
            return None  # Small numbers, such as a fold's, turn up in names by chance.
        if not (groups := sure or groups):
            return None
        group = self._one("probability", {_pattern(group[0], *affix): group for affix, group in groups.items()})
        affix = next(affix for affix in groups if groups[affix] is group)
        if not sure and not stated and not any(affix):  # Nothing shows which of the other columns are classes.
            known = self._named_after(ran, affix, group)
            if others := [each for each in group if each not in known and self.is_fraction(each)]:
                raise self.table.error(
                    f"{listed(each.label for each in others)} may be classes that never ran, or something else. Name "
                    f"all columns of classes, such as {self._hint('probability', known)}."
                )
            group = known
        labels = set(labels_in(self.table, ran))
        spelled = {_folded(label): label for label in labels}
        names = [same_value(_between(each.label, *affix) or each.label) for each in stated or group]
        return Shape(stated or group, [], [n if n in labels else spelled.get(_folded(n), n) for n in names])

    def _named_after(self, ran: Column, affix: tuple[str, str], group: list[Column]) -> list[Column]:
        labels = set(map(_folded, labels_in(self.table, ran)))
        return [each for each in group if _between(_folded(each.label), *affix) in labels]

    def _one(self, role: str, groups: Mapping[str, list[Column]]) -> list[Column]:
        if len(groups) == 1:
            return next(iter(groups.values()))
        hint = self.table.options.hint(f"columns.{role}", next(iter(groups), "NAME*"))
        raise self.table.error(
            f"the {role} of each candidate may be in {listed(groups) or 'any columns'}. Give {hint}."
        )

    def _hint(self, role: str, columns: list[Column]) -> str:
        return self.table.options.hint(f"columns.{role}", ",".join(each.label for each in columns))


def column_that_ran(table: Table, shape: Shape, likeliest: list[str]) -> Column:
    """The one column that names the task that ran. The predictor's own guess is the `likeliest` of each first row."""
    others = [each for each in label_columns(table) if each not in shape.chances and each not in shape.tasks]
    names = set(shape.classes).union(*(labels_in(table, each) for each in shape.tasks))
    fitting = [each for each in others if names & set(labels_in(table, each))]
    guesses = [each for each in others if len(likeliest) > 9 and labels_in(table, each) == likeliest]
    for columns in (fitting, others):
        sure = [each for each in columns if says_what_ran(each) == 2]
        sure = sure or [each for each in columns if says_what_ran(each) and each not in guesses]
        if len(sure) == 1:
            return sure[0]
        if sure and columns is fitting:
            raise table.undecided("columns.ran", "may name the task that ran", sure)
    offered = [each for each in fitting if each not in guesses and not set(each.words) & GUESS]
    if offered:
        raise table.undecided("columns.ran", "may name the task that ran", offered)
    own = f" {quoted(guesses[0].label)} is always the likeliest task, as a guess is." if guesses else ""
    raise table.error(f"no column names the task that ran.{own} Add one called ran, with names like the classes'.")


def _preferring(words: frozenset[str], groups: dict[str, list[Column]]) -> dict[str, list[Column]]:
    return {pattern: group for pattern, group in groups.items() if set(group[0].words) & words} or groups


def _folded(name: str) -> str:
    """One spelling for a class as a label and as part of a header. It is as long as the name."""
    return "".join("_" if letter in " ." else letter.lower()[0] for letter in name)


def _between(name: str, before: str, after: str) -> str:
    is_framed = _folded(name).startswith(before) and _folded(name).endswith(after)
    return name[len(before) : len(name) - len(after)] if is_framed else ""


def _pattern(column: Column, before: str, after: str) -> str:
    return f"{column.label[: len(before)]}*{column.label[len(column.label) - len(after) :]}"
