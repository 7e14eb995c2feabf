"""Times and lengths of time, as people type and read them. All are in the local time zone."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from controller.errors import InputError

_UNITS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86_400),
    **dict.fromkeys(("w", "week"), 7 * 86_400),
    **dict.fromkeys(("mo", "month"), 30 * 86_400),
    **dict.fromkeys(("y", "year"), 365 * 86_400),
}
_PART = r"(\d+(?:\.\d+)?) ?([a-z]+) ?"
_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_FORMS = "12h, 7d, yesterday, monday, 22:00, 2026-03-14, '2026-03-14 22:00', all, or Unix seconds"


def parse_when(text: str, now: float) -> float:
    """The result is in Unix seconds."""
    words = " ".join(text.lower().split())
    with suppress(ValueError, KeyError, OverflowError, OSError):
        if (time := _parse(words, now)) is not None:
            return max(0.0, time)
    raise InputError(f"--since: {text!r} is not a time; try {_FORMS}")


def _parse(words: str, now: float) -> float | None:
    if words in ("all", "0"):
        return 0.0
    if re.fullmatch(r"\d+(\.\d+)?(e\+?\d+)?", words) and not re.fullmatch(r"20\d{6}", words):
        # A small number has lost its unit, and a huge one is in milliseconds.
        return float(words) if 1e8 <= float(words) < 1e11 else None
    words = "yesterday 18:00" if words == "last night" else words
    length = re.sub(r"^(an?|last) (?=[a-z])", "1 ", words.removesuffix(" ago"))
    length = length.removeprefix("last ").removeprefix("-")
    if re.fullmatch(f"({_PART})+", length):
        parts = [
            (n, unit.removesuffix("s") if len(unit) > 2 else unit)
            for n, unit in re.findall(_PART, length)
        ]
        if all(unit in _UNITS for _, unit in parts):
            return now - sum(float(number) * _UNITS[unit] for number, unit in parts)
    today = datetime.fromtimestamp(now).replace(hour=0, minute=0, second=0, microsecond=0)
    days = {name: (today.weekday() - i - 1) % 7 + 1 for i, name in enumerate(_DAYS)}
    days |= {"today": 0, "yesterday": 1}
    day, _, rest = words.removeprefix("last ").partition(" ")
    if day in days:
        into_day = _time_of_day(rest) if rest else timedelta()
        return None if into_day is None else (today - timedelta(days[day]) + into_day).timestamp()
    if (into_day := _time_of_day(words)) is not None:
        is_ahead = (today + into_day).timestamp() > now
        return (today - timedelta(is_ahead) + into_day).timestamp()
    return datetime.fromisoformat(words.upper().replace("/", "-")).timestamp()


def _time_of_day(words: str) -> timedelta | None:
    for form in ("%H:%M", "%H:%M:%S", "%I%p", "%I:%M%p"):
        with suppress(ValueError):
            time = datetime.strptime(words.replace(" ", ""), form)
            return timedelta(hours=time.hour, minutes=time.minute, seconds=time.second)
    return None


def moment(time: float, now: float) -> str:
    year = " %Y" * (abs(now - time) > 300 * 86_400)
    return datetime.fromtimestamp(time).strftime(f"%a %d %b{year} %H:%M:%S")


def length(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    hours, days = minutes // 60, minutes // 1440
    parts = [(days, "d"), (hours % 24, "h"), (minutes % 60, "min"), (rest, "s")]
    first = next(i for i, (number, _) in enumerate(parts) if number)
    return " ".join(f"{number} {unit}" for number, unit in parts[first : first + 2] if number)
