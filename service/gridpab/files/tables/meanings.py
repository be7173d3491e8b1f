"""What the words in a heading say of the values below it."""

import re

from gridpab.files.tables.cells import text_of
from gridpab.files.tables.names import OTHER_UNITS, ROLE_OF, is_mw, is_unit, words_of

_OUTPUT = "output|generation|generated|gen|production|produced|metered|scada|infeed"
_NEUTRAL = "values?|val|mw|power|readings?|quantity|net|total|active|real|mean|avg|in|p"
_OF_POWER = "|".join([_OUTPUT, _NEUTRAL, *ROLE_OF, *filter(str.isalpha, OTHER_UNITS)])
_OTHER_QUANTITY = (
    r"(?:wind|air)?(?:speed|velocity|gust|direction|dir|temp|temperature|pressure|density)|ws"
    r"|humidity|irradiance|radiation|ghi|dni|voltage|frequency|reactive(?:power)?|apparent"
    r"|price|cost|capacity|availability"
)
_MOST_LETTERS = 40


def _difference(first: str, second: str) -> re.Pattern[str]:
    left, right = (
        "|".join(word for word, own in ROLE_OF.items() if own == role) for role in (first, second)
    )
    return re.compile(rf"(?i)(?:{left})[ _]*(?:minus|less|[-\u2212\u2013])[ _]*(?:{right})")


_ERROR, _REVERSED = _difference("actual", "forecast"), _difference("forecast", "actual")


def is_reversed(heading: object) -> bool:
    """Whether it says forecast minus actual, which is an error with the opposite sign."""
    return bool(_REVERSED.search(text_of(heading)))


def _is_difference(heading: object) -> bool:
    return is_reversed(heading) or bool(_ERROR.search(text_of(heading)))


def role_in(heading: object) -> str:
    """What a word anywhere in the heading says; `value` if none does."""
    if _is_difference(heading):
        return "error"
    said = {ROLE_OF.get(word) for word in words_of(heading)}
    return next((role for role in ("error", "actual", "forecast") if role in said), "value")


def says_output(heading: object) -> bool:
    return any(re.fullmatch(rf"(?:{_OUTPUT})(?:value|mw)?", word) for word in words_of(heading))


def says_power(heading: object) -> bool:
    """Whether every word speaks of a plant's power or its error, as `Capacity MW` does not."""
    words = words_of(heading)
    if _is_difference(heading):
        words = [word for word in words if word not in ("minus", "less")]
    elif {"actual", "forecast"} <= {ROLE_OF.get(word) for word in words}:
        return False
    # Alone, `Wind` may as well be a speed.
    letters = "".join(word for word in words if word not in ("wind", "solar"))
    return len(letters) <= _MOST_LETTERS and bool(re.fullmatch(rf"(?:{_OF_POWER})+", letters))


def says_mw(heading: object) -> bool:
    """Whether it speaks of power, and of no unit but MW."""
    return says_power(heading) and not _says_other_unit(heading)


def says_other_quantity(name: object) -> bool:
    is_other = any(re.fullmatch(_OTHER_QUANTITY, word) for word in words_of(name))
    return is_other or _says_other_unit(name)


def _says_other_unit(name: object) -> bool:
    return is_unit(name) and not is_mw(name)
