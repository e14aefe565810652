"""A column with two arms."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from sklearn_avi.cli.cells.column import RawColumn, is_yes_or_no
from sklearn_avi.cli.cells.numbers import readings
from sklearn_avi.cli.cells.text import SHORT_TRUTH, TRUTH, Stored, as_text, is_missing, key, tidy
from sklearn_avi.cli.messages import InputError, caution, quoted

# Beside one of these, any other label is the treated arm.
_CONTROL_WORDS = frozenset(
    {"control", "control group", "ctrl", "holdout", "placebo", "untreated", "not treated"}
)
_PAIRS = (
    *(("0", "1"), ("n", "y"), ("f", "t"), ("c", "t"), ("off", "on"), ("disabled", "enabled")),
    *(("nein", "ja"), ("falsch", "wahr"), ("non", "oui"), ("faux", "vrai")),
)


def arm_key(text: str) -> str:
    """Return what all spellings of an arm share: 1, 1.0, TRUE and yes are one arm."""
    values = set(readings(text).values.values())
    number = values.pop() if len(values) == 1 else TRUTH.get(key(text))
    return key(text) if number is None else as_text(number + 0.0)


def label_key(text: str) -> str:
    """Return the same for a label among any others, where ``NO`` is not 0."""
    return key(text) if key(text) in SHORT_TRUTH else arm_key(text)


class LabelKeys:
    """Gives the keys for one column's labels. ``look_ahead`` gives that column from its top."""

    def __init__(self, look_ahead: Callable[[], Iterable[RawColumn]]) -> None:
        self._look_ahead = look_ahead

    @cached_property
    def _is_yes_or_no(self) -> bool:
        return is_yes_or_no(self._look_ahead())

    def __call__(self, text: str) -> str:
        if key(text) in SHORT_TRUTH and self._is_yes_or_no:
            return as_text(SHORT_TRUTH[key(text)])
        return label_key(text)


def check_same_label(column: str, first: str, other: str) -> None:
    """Warn of two labels that are one number but may be two things, as versions 1.1 and 1.10."""
    if first == other or Stored in (type(first), type(other)):
        return
    spellings = {re.sub(r"[.,]0+$", "", key(text)) for text in (first, other)}
    if len(spellings) > 1 and all(readings(text).values for text in (first, other)):
        caution(
            f"In column {quoted(column)}, {quoted(tidy(first))} and {quoted(tidy(other))} are the "
            "same number, and were read as one value. If they differ, put a letter before each."
        )


class Arms:
    """Read a column as 0 for control and 1 for treated. Its first two labels are the arms.

    ``on_third_arm`` is further advice for a column that turns out to have more.
    """

    def __init__(
        self, column: Iterable[RawColumn], controls: Sequence[str] = (), on_third_arm: str = ""
    ) -> None:
        self._on_third_arm = on_third_arm
        self._given = [arm_key(label) for label in controls]
        self._labels: dict[str, str] = {}
        self._first_seen: list[str] = []
        self._control: str | None = None
        for cells in column:
            self._name = cells.column
            for text, row in cells.distinct()[0].items():
                if (arm := self._key(cells, row, text)) not in self._labels:
                    self._labels[arm] = text
                    place = f"{cells.line_word} {cells.lines[row]}"
                    self._first_seen.append(f"{quoted(tidy(text))} ({place})")
            self._control = self._evident_control()
            # A control that is neither of the first two labels may yet come as a third.
            is_awaited = self._given and not (self._control or {*self._given} & {*self._labels})
            if len(self._labels) == 2 and not is_awaited:
                return
        if len(self._labels) < 2:
            raise InputError(
                f"Column {quoted(self._name)} holds only {quoted(*self._labels.values())}. "
                "An effect needs rows from both arms."
            )

    @property
    def is_evident(self) -> bool:
        """Whether it is known which arm is the control."""
        return self._control is not None

    def use_given_control(self) -> bool:
        """Take the control from ``--control``, and return whether that names one of these arms."""
        named = [arm for arm in self._labels if arm in self._given]
        if len(named) == 1:
            self._control = named[0]
        return len(named) == 1

    def describe(self) -> str:
        """Say which label is which arm."""
        control, treated = sorted(self._labels, key=lambda arm: arm != self._control)
        return f"{tidy(self._labels[treated])} against {tidy(self._labels[control])}"

    def ask(self) -> InputError:
        """Ask which arm is the control."""
        first, second = (quoted(tidy(label)) for label in self._labels.values())
        return InputError(
            f"Column {quoted(self._name)} has the arms {first} and {second}. Say which one is the "
            f"control, with --control {first} or --control {second}."
        )

    def __call__(self, cells: RawColumn) -> np.ndarray:
        first_rows, codes = cells.distinct()
        treated = [self._key(cells, row, text) != self._control for text, row in first_rows.items()]
        if self._control is None:
            raise self.ask()
        return np.array(treated, dtype=int)[codes]

    def _key(self, cells: RawColumn, row: int, text: str) -> str:
        arm = arm_key(text)
        if is_missing(text) and arm not in self._given:
            advice = f" If it is the control, use --control {quoted(text)}." * bool(arm)
            raise cells.error(row, f"is not an arm, and each row needs one.{advice}")
        # Beside an arm such as 10, "no" and 0 are no spellings of one answer.
        is_new = arm not in self._labels or (
            set(self._labels) != {"0", "1"} and label_key(text) != label_key(self._labels[arm])
        )
        if len(self._labels) == 2 and is_new:
            raise cells.error(
                row,
                f"would be a third arm, after {' and '.join(self._first_seen)}. There must be two: "
                f"leave one out with --where {quoted(f'{self._name}!=LABEL')}."
                f"{self._on_third_arm}",
            )
        check_same_label(cells.column, self._labels.get(arm, text), text)
        return arm

    def _evident_control(self) -> str | None:
        words = _CONTROL_WORDS & set(self._labels)
        if len(words) == 1:
            return next(iter(words))
        for pair in _PAIRS:
            if set(pair) == set(self._labels):
                return pair[0]
        codes = {text.number: arm for arm, text in self._labels.items() if type(text) is Stored}
        return codes[0] if set(codes) == {0, 1} else None


def settle_controls(columns: Sequence[Arms], controls: Sequence[str]) -> None:
    """Apply ``--control`` to the columns that need it or, if none does, to the first it fits."""
    if not controls:
        return
    unclear = [arms for arms in columns if not arms.is_evident]
    for arms in unclear:
        if not arms.use_given_control():
            raise InputError(f"--control {quoted(controls[0])} does not fit. {arms.ask()}")
    if not unclear and not any(arms.use_given_control() for arms in columns):
        raise InputError(f"--control {quoted(controls[0])} does not fit. {columns[0].ask()}")
