"""What several names share, and where they differ."""

from __future__ import annotations

import re
from collections.abc import Sequence

SEPARATORS = " _-:./|!,@"


def parted(names: Sequence[str]) -> tuple[str, list[str], str]:
    """The beginning that all share, what is each one's own, and the end that all share.

    >>> parted(["Elm APV", "Elm +SV"])
    ('Elm ', ['AP', '+S'], 'V')
    """
    before = _beginning(names)
    rests = [name[len(before) :] for name in names]
    after = _beginning([rest[::-1] for rest in rests])[::-1]
    return before, [rest[: len(rest) - len(after)] for rest in rests], after


def _beginning(names: Sequence[str]) -> str:
    first, last = min(names, default=""), max(names, default="")
    return first[: next((place for place, letter in enumerate(first) if letter != last[place]), len(first))]


def shared_name(names: Sequence[str]) -> str:
    """The names less the word in which they differ. Of a long word, which may hold the PMU, its beginning stays.

    >>> shared_name(["Elm PhaseA north", "Elm PhaseB north"])
    'Elm:north'
    """
    before, marks, after = parted(names)
    if any(mark[:1].isalnum() for mark in marks):
        before = re.sub(r"(?i)(?<![^\W_])(phase[\W_]*|ph[\W_]+|[^\W\d_]{1,2})$", "", before)
    if any(mark[-1:].isalnum() for mark in marks):
        after = re.sub(r"^[^\W\d_]+", "", after)
    return ":".join(filter(None, (before.strip(SEPARATORS + "(["), after.strip(SEPARATORS + ")]"))))


def words_of(name: str) -> list[re.Match[str]]:
    """Runs of letters and of digits, parted also where a capital follows a small letter."""
    return list(re.finditer(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+", name))


def folded_words(name: str) -> tuple[str, ...]:
    return tuple(word[0].casefold() for word in words_of(name))


def natural(name: str) -> list[tuple[int, str]]:
    """A sorting key by which 9 comes before 10."""
    return [(len(part) * part.isdigit(), part) for part in re.split(r"(\d+)", name)]
