"""Text in a column: true labels, or numbers and dates that were not read as such."""

import datetime
import numbers
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from skcopula._core.tables.values import to_ends
from skcopula._numerics import Array
from skcopula._warnings import warn

MOST_LABELS = 50
# So few labels need not repeat, which lets a tiny table through.
_FEW_LABELS = 4
# Units rows and notes lie this near to an end of the table.
_EDGE_ROWS = 3

_GAP_MARKS = re.compile(
    r"[-\u2013\u2014.?*/_]+|n[./]?a\.?|nan|null|<na>|\\n|#[a-z/0 ]+[!?]?|\(blank\)", re.IGNORECASE
)
# Among numbers these mark gaps too, but they are fair labels.
_GAP_WORDS = {"none", "nil", "missing", "unknown", "no data", "not available", "tbd", "x"}
_UNDETECTED = {"nd", "n.d.", "bdl", "bql", "lod", "<lod", "<loq", "<dl", "trace"}
# Spaces, invisible characters, colour codes, markup and a closing stop.
_STRAY = re.compile(
    r"\x1b\[[\d;]*m|[\s\x00-\x1f\u200b-\u200f\ufeff\"]|</?[a-z]+/?>|&nbsp;|\*\*|[.,;]\s*$"
)

_DIGITS = r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*(?:e[-+]?\d+)?"
_MONEY = r"(?:[a-z]{0,2}[$€£¥₹]|usd|eur|gbp|chf)"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_STRIP = "X[{name!r}].str.replace(r'[^-+.0-9]', '', regex=True)"
_DATES = "that are dates or times; drop the column, or make it the index with index_col={name!r}"

# Ways to write a number or a date, each with its cure. The first that matches counts.
_FORMS = [
    (re.compile(pattern, re.IGNORECASE), cure)
    for pattern, cure in [
        (
            rf"(?:[<>]=?|[≤≥])\s*{_DIGITS}",
            "that are bounds; read them with X[{name!r}] = skcopula.censored(X[{name!r}])",
        ),
        (
            r"[-+]?\d{1,3}(?:\.\d{3})+,\d+|[-+]?\d{1,3}(?:\.\d{3}){2,}",
            "with points between thousands; read the file with thousands='.' and decimal=','",
        ),
        (
            r"[-+]?\d{1,3}(?P<mark>['\u2019\s])\d{3}(?:(?P=mark)\d{3})*(?:[.,]\d+)?",
            "with a mark between thousands; read the file with thousands={mark!r}, and with "
            "decimal=',' if it has decimal commas",
        ),
        (
            r"[-+]?[\d.]*,\d[\d,.]*(?:e[-+]?\d+)?",
            "with a comma; read the file with decimal=',' for decimal commas, or thousands=','",
        ),
        (
            rf"{_DIGITS}%",
            "with a percent sign; remove it with X[{name!r}].str.rstrip('% ').astype(float)",
        ),
        (
            rf"\({_MONEY}?\s*{_DIGITS}{_MONEY}?\)|{_DIGITS}-|[\u2212\u2013]{_DIGITS}",
            "that are negative numbers without a plain minus sign; put '-' in front instead",
        ),
        (
            rf"[-+]?{_MONEY}\s*{_DIGITS}|{_DIGITS}{_MONEY}",
            f"with a currency sign; remove it, as {_STRIP} does where decimals follow a point",
        ),
        (
            r"(?:\d{1,4}([-/._])\d{1,2}\1\d{1,4}|(?:19|20)\d\d[-/_ ]?[qmw]\d\d?|\d\d?:\d\d"
            r"|(?:19|20)\d\d[-/_]\d\d(?!\d)|\d\d?/(?:19|20)\d\d"
            rf"|(?:\d\d?[-. ]+)?{_MONTH}[-, ]+\d+).*",
            _DATES,
        ),
        (
            rf"{_DIGITS}(?:\+|(?:[-\u2013]|to)\s*{_DIGITS})",
            "that are ranges; give their ends to skcopula.between(low, high)",
        ),
        (
            rf"=?['\"]{_DIGITS}['\"]?",
            "in quotes; read the file with skipinitialspace=True, or remove the quotes",
        ),
        (
            rf"[~≈\u200b\ufeff]?{_DIGITS}(?!(?:st|nd|rd|th)\b)[^\d\s]{{0,8}}[23]?",
            "with a unit or a mark beside the number; remove it, and keep to one unit",
        ),
    ]
]


def check_labels(name: Hashable, codes: Array, values: list[Any]) -> None:
    """Refuse distinct ``values`` that are no labels, and point out doubtful ones."""
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    filled = np.array([str(value).strip() != "" for value in values])
    size, rows = filled.sum(), counts[filled].sum()
    many = size > min(MOST_LABELS, max(_FEW_LABELS, rows / 2))
    # A sample tells what a long column of distinct texts holds.
    told = [j for j in np.flatnonzero(filled)[:1000] if not _is_gap_mark(values[j])]
    numeric = [j for j in told if to_ends(values[j]) is not None or _cure(values[j], name)]
    if (
        2 * len(numeric) >= len(told)
        or 2 * counts[numeric].sum() >= counts[told].sum()
        or not all(isinstance(value, str | numbers.Real) for value in values)
    ):
        raise ValueError(about_text(name, codes, values, may_be_labels=True))
    if many:
        raise ValueError(
            f"column {name!r} has {size} different texts in {rows} rows, such as "
            f"{values[told[0]]!r}, too many for labels; drop it, or make it the index with "
            f"index_col={name!r}. {_way_in(name)}"
        )
    _warn_of_spellings(name, [value for value, kept in zip(values, filled) if kept])


def about_text(name: Hashable, codes: Array, values: list[Any], may_be_labels: bool = False) -> str:
    """Why a column cannot be read as numbers, and the cure."""
    wrong = [j for j, value in enumerate(values) if to_ends(value) is None]
    rows = np.flatnonzero(np.isin(codes, wrong))
    texts = [values[j] for j in wrong[:1000]]
    example, cure = _diagnosis(name, texts, rows, len(codes), len(wrong) < len(values))
    text = f"column {name!r} has {len(rows)} values such as {example!r} {cure}."
    return f"{text} {_way_in(name)}" if may_be_labels and len(values) <= MOST_LABELS else text


def _diagnosis(
    name: Hashable, texts: list[Any], rows: Array, size: int, has_numbers: bool
) -> tuple[Any, str]:
    """One of the ``texts`` that stand in these ``rows``, and what to do about it."""
    marks = [t for t in texts if _is_gap_mark(t) or str(t).strip().lower() in _GAP_WORDS]
    as_gaps = f"read the file with na_values={marks[:5]}"
    for text in texts:
        if cure := _cure(text, name):
            return text, cure + (f". For the gaps, {as_gaps}" if marks else "")
    for text in texts:
        if has_numbers and str(text).strip() == str(name).strip():
            return text, (
                "that repeat the header; leave those lines out with skiprows=, or read each part "
                "of the file alone"
            )
        if str(text).strip().lower() in _UNDETECTED:
            return text, (
                "that mark a value below a detection limit; write the limit, as in '<0.5', and "
                f"read the column with skcopula.censored(X[{name!r}])"
            )
    if len(marks) == len(texts):
        units = ", or with skiprows=[1] for a row of units" if rows[-1] == 0 else ""
        return marks[0], f"that seem to mark gaps; {as_gaps}{units}"
    text = next(text for text in texts if text not in marks)
    if not has_numbers:
        return text, (
            "that are text, where numbers are needed; drop the column, or fit an estimator such "
            "as AutoCopula to it, which takes labels"
        )
    if rows[-1] < _EDGE_ROWS < size - len(rows):
        lines = list(range(1, rows[-1] + 2))
        return text, (
            f"above its numbers; read the file with skiprows={lines} if that is a row of units, or "
            f"with skiprows={len(lines)} if it is the true header, and otherwise correct the value"
        )
    if rows[0] >= size - _EDGE_ROWS > len(rows):
        return text, (
            f"below its numbers; if that is a total or a note, read the file with "
            f"skipfooter={size - rows[0]}, and if it marks a gap, with na_values={[text]}"
        )
    return text, (
        f"among its numbers; correct them, or read the file with na_values={texts[:5]} if they "
        "mark gaps"
    )


def _cure(value: Any, name: Hashable) -> str | None:
    """What to do about a number or a date in disguise, or None for anything else."""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta | np.datetime64):
        return _DATES.format(name=name)
    if not isinstance(value, str):
        return f"of the type {type(value).__name__}; convert them to numbers or text"
    for pattern, cure in _FORMS:
        if found := pattern.fullmatch(value.strip()):
            return cure.format(name=name, **found.groupdict())
    return None


def _is_gap_mark(value: Any) -> bool:
    return isinstance(value, str) and bool(_GAP_MARKS.fullmatch(value.strip()))


def _way_in(name: Hashable) -> str:
    return f"If the values are labels, say so with X[{name!r}] = X[{name!r}].astype('category')."


def _spelling(value: Any) -> str:
    text = unicodedata.normalize("NFKC", str(value)).casefold()
    return _STRAY.sub("", text) or text.strip()


def _warn_of_spellings(name: Hashable, values: list[Any]) -> None:
    spellings = defaultdict(list)
    for value in values:
        spellings[_spelling(value)].append(value)
    if twins := [group for group in spellings.values() if len(group) > 1]:
        warn(
            f"column {name!r} has labels that differ only by case or spaces, or by stray marks, "
            f"such as {twins[0]!a}, "
            f"and they are kept apart; merge them, as with X[{name!r}].str.strip().str.lower(), or "
            "confirm them with astype('category')."
        )
    # Beside "+", a "-" is a sign.
    marks = [v for v in values if _is_gap_mark(v) and not ("-" in v and "+" in spellings)]
    if marks:
        warn(
            f"column {name!r} has {marks} among its labels; if that marks a gap, read the file "
            f"with na_values={marks}, and if it is a label, confirm it with astype('category')."
        )
