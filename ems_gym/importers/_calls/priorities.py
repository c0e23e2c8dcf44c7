"""Which priorities a log has, and which is the most urgent.

Names are ordered by their meaning, and labels such as Unknown count as blank. The lowest number or
first letter is the most urgent, unless the response times say the opposite by 5%, and by three
standard errors in a Mann-Whitney test. Responses under 2 minutes are left out of that test, because
the crew was there already.

The import stops if the times conflict. It also stops if there are none and the labels are unknown,
or run either way in practice, as Code 3 and A to E do. More than 12 priorities count as one, except
that dispatch codes like 10-D-2 are reduced to their level.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.table import Cells, key, labels, listed

MAX_LOG_PRIORITIES = 12

_NOT = r"(non|not|no).{0,3}"
_GRAVE = "(immediately.)?(urgent|emergen|life|acute|critical|serious|light)"
# A level for each, from 0 for the most urgent. The first that fits counts.
_WORDS = (
    (6, rf"{_NOT}{_GRAVE}"),
    (8, r"omega|white|very.low|lowest"),
    (5, r"(less|semi).?(urgent|acute|serious)"),
    (1, r"potential|very.urgent"),
    (0, r"echo|purple|critical|immediate|life.threat|resus|highest|very.high|extreme|2305001"),
    (1, r"delta|red\b|emergen|severe|hot\b|als\b|lights|2305003"),
    (2, r"high|serious|major|acute|orange|(hoch|hoog|haute?|alt[ao])\b"),
    (3, r"charlie|amber|urgent"),
    (4, r"bravo|yellow|med(ium)?\b|moderate|normal|standard|intermediate"),
    (4, r"(mittel|midden|moyen(ne)?|medi[ao])\b"),
    (6, r"alpha|green|low|minor|cold\b|bls\b|stable|2305005|(niedrig|laag|basse|baj[ao])\b"),
    (7, r"blue|routine|scheduled|planned|transfer|2305007"),
)
_NUMERALS = {
    word: str(number)
    for words in ("one two three four five six", "i ii iii iv v vi")
    for number, word in enumerate(words.split(), 1)
}
_UNKNOWN = re.compile(
    r"unk(nown)?|\?+|\.|-+|missing|blank|tbd|770100[135]|no (data|priority|code)"
    r"|(un|not? ?)(known|coded|assigned|specified|determined|defined|classified"
    r"|available|set|given)"
)
# A determinant of the Medical Priority Dispatch System, such as 10-D-2.
_DETERMINANT = re.compile(r"\d\d?[- ]?([a-eo])[- ]?\d\d?[a-z]?\b.*")
_LETTERS = dict(zip("edcbao", ("echo", "delta", "charlie", "bravo", "alpha", "omega"), strict=True))

_ENOUGH_CALLS = 20
_MOST_CALLS = 20_000
# No ambulance drives anywhere in less, so the crew was there already.
_ALREADY_THERE_MINUTES = 2.0
_CLEAR_ERRORS = 3.0
_CLEARLY_SLOWER = 1.05
_RARE_SHARE = 0.1

_Floats = NDArray[np.float64]


def read_priorities(
    cells: Cells | None,
    source: str,
    response_minutes: _Floats,
    given: Sequence[str] | None,
    notes: list[str],
) -> tuple[NDArray[np.int64], list[str]]:
    """Return each call's priority, and their names with the most urgent first.

    ``source`` names the file and the column.
    """
    single = np.zeros(len(response_minutes), np.int64), ["all"]
    if cells is None:
        if given is not None:
            raise InputError("--priorities needs a column of them: give --column priority=NAME")
        return single
    codes, spellings = labels(cells)
    names = list(map(key, spellings))
    if given is None:
        codes, names = _tidied(codes, names)
    if not names:
        return single
    if len(names) > MAX_LOG_PRIORITIES and given is None:
        notes.append(
            Caveat(
                f"The {len(names):,} priorities are too many, and count as one; name the most "
                "urgent with --priorities, or another column with --column priority=NAME."
            )
        )
        return single
    labelled = np.where(codes >= 0, response_minutes, np.nan)
    if (codes < 0).any():
        commonest = np.bincount(codes[codes >= 0]).argmax()
        notes.append(
            Caveat(f"{(codes < 0).sum():,} calls without a priority count as {names[commonest]!r}.")
        )
        codes = np.where(codes < 0, commonest, codes)

    if given is not None:
        ranked = list(dict.fromkeys(map(key, given)))
        for name in ranked:
            if name not in names:
                raise InputError(f"--priorities: no call has {name!r}; there are {listed(names)}")
        ranks = [ranked.index(name) if name in ranked else len(ranked) for name in names]
        rest = "others" if "other" in ranked else "other"
        return np.array(ranks)[codes], ranked + [rest] * (len(names) > len(ranked))
    if len(names) == 1:
        return codes, names
    times = _Responses(codes, labelled)
    found = _order(names, np.bincount(codes) / len(codes), times)
    if found is None:
        shown = (
            f"{name!r}{times.median(k)}" for k, name in sorted(enumerate(names), key=lambda p: p[1])
        )
        raise InputError(
            f"{source}: neither the names nor the response times show the order of "
            f"{', '.join(shown)}; give it, the most urgent first, with --priorities A,B,C, or "
            "ignore the column with --column priority="
        )
    order, why = found
    ranked = [names[k] for k in order]
    against = [
        f"{names[late]!r} is reached sooner than {names[early]!r}"
        for early, late in itertools.combinations(order, 2)
        if times.quicker(late, early)
    ]
    notes.append(
        Caveat(
            f"Priorities, the most urgent first, {why}: {listed(ranked)}; "
            "--priorities changes this." + f" Yet {' and '.join(against[:2])}." * bool(against)
        )
    )
    return np.argsort(order)[codes], ranked


class _Responses:
    """The response times of the priorities whose calls are mostly driven to."""

    def __init__(self, codes: NDArray[np.int64], minutes: _Floats) -> None:
        self.sorted: dict[int, _Floats] = {}
        for k in range(codes.max() + 1):
            timed = minutes[(codes == k) & (minutes >= 0)]
            driven = timed[timed >= _ALREADY_THERE_MINUTES]
            if len(driven) >= max(_ENOUGH_CALLS, len(timed) / 2):
                self.sorted[k] = np.sort(driven[:: len(driven) // _MOST_CALLS + 1])

    def median(self, k: int) -> str:
        """Show a priority's median, if it has one."""
        return f" (median {np.median(self.sorted[k]):.1f} minutes)" if k in self.sorted else ""

    def quicker(self, one: int, other: int) -> bool:
        """Return whether one priority is clearly reached sooner, by the Mann-Whitney test."""
        if one not in self.sorted or other not in self.sorted:
            return False
        a, b = self.sorted[one], self.sorted[other]
        sooner = (
            (np.searchsorted(a, b, "left") + np.searchsorted(a, b, "right")).mean() / 2 / len(a)
        )
        error = np.sqrt((len(a) + len(b) + 1) / (12 * len(a) * len(b)))
        return bool(
            sooner - 0.5 > _CLEAR_ERRORS * error
            and np.log(b).mean() - np.log(a).mean() > np.log(_CLEARLY_SLOWER)
        )


def _tidied(codes: NDArray[np.int64], names: list[str]) -> tuple[NDArray[np.int64], list[str]]:
    """Blank the labels that say "unknown", and reduce determinants to their levels."""
    levels = [_DETERMINANT.fullmatch(name) for name in names]
    if len(names) > MAX_LOG_PRIORITIES and 2 * sum(map(bool, levels)) > len(names):
        names = [_LETTERS[level[1]] if level else "unknown" for level in levels]
    kept = list(dict.fromkeys(name for name in names if not _UNKNOWN.fullmatch(name)))
    numbers = {name: k for k, name in enumerate(kept)}
    return np.array([*(numbers.get(name, -1) for name in names), -1])[codes], kept


def _order(names: list[str], shares: _Floats, times: _Responses) -> tuple[list[int], str] | None:
    """Return the priorities from the most urgent, and why; or None if nothing shows the order."""
    names = _in_digits(names)
    every = sorted(
        range(len(names)), key=lambda k: re.sub(r"\d+", lambda n: n[0].zfill(9), names[k])
    )
    levels = {k: level for k in every if (level := _level(names[k])) is not None}
    # The labels that make one scale: numbers, words, or letters with or without a number.
    stems = {k: match[1] for k in every if (match := re.match(r"([a-z]*)\W*\d", names[k]))}
    numbered = [[k for k in stems if stems[k] == stem] for stem in dict.fromkeys(stems.values())]
    lettered = [k for k in every if re.fullmatch(r"[a-z]\W?\d?", names[k])]
    scales = [*numbered, list(levels), lettered]
    main = max(scales, key=lambda scale: round(shares[scale].sum(), 9))
    worded = [levels[k] for k in main if k in levels]

    found: tuple[list[int], str] | None
    if len(main) < 2 and shares[main].sum() < 1 - _RARE_SHARE:
        main, found = [int(shares.argmax())], ([int(shares.argmax())], "by their response times")
    elif main is scales[-2] or (len(set(worded)) == len(main) > 1):
        found = sorted(main, key=levels.__getitem__), "by their names"
    elif len(set(worded)) > 1:
        found = main[:: 1 if worded[0] <= worded[-1] else -1], "by their names"
    else:
        found = _direction(main, [names[k] for k in main], times)
    if found is None:
        return None
    order, why = found
    for k in sorted(set(every) - set(main), key=lambda k: -shares[k]):
        before = [times.quicker(k, other) for other in order]
        compared = any(before) or any(times.quicker(other, k) for other in order)
        if not compared and shares[k] > _RARE_SHARE:
            return None
        order.insert(before.index(True) if any(before) else len(order), k)
        why += f", with {names[k]!r} {'placed by its times' if compared else 'last'}" * (
            len(main) > 1
        )
    return order, why


def _in_digits(names: list[str]) -> list[str]:
    """Write numbers that are words or Roman numerals in digits. One alone may be a letter."""
    digits = [re.sub("[a-z]+", lambda word: _NUMERALS.get(word[0], word[0]), n) for n in names]
    return digits if len(set(digits) - set(names)) > 1 else names


def _level(name: str) -> int | None:
    return next((level for level, words in _WORDS if re.search(rf"\b({words})", name)), None)


def _direction(
    scale: list[int], names: list[str], times: _Responses
) -> tuple[list[int], str] | None:
    """Return a scale of numbers or letters from its urgent end. Most services count up from it."""
    pairs = list(itertools.combinations(scale, 2))
    up = [(a, b) for a, b in pairs if times.quicker(a, b)]
    down = [(a, b) for a, b in pairs if times.quicker(b, a)]
    if down and (len(down) >= 3 * len(up)):
        return scale[::-1], "by their response times"
    if up and (len(up) >= 3 * len(down) or all(a != scale[0] for a, _ in down)):
        return scale, "in ascending order, as their response times are"
    # Code 3 and Echo are the most urgent in some services, and the least in others.
    either_way = len(scale) > 1 and (names[0].startswith("code") or {"a", "d"} <= set(names))
    return (
        None if up or either_way else (scale, "in ascending order, which no response times confirm")
    )
