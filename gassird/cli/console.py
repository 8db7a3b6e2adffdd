"""What the command says: single lines, in flags rather than Python, on any terminal."""

import re
import sys
import textwrap
from collections.abc import Iterable
from typing import TextIO
from warnings import WarningMessage

_WIDTH = 78  # that of a summary
# The library's options that have a flag of the same name.
_OWN_NAMES = (
    *("region", "column", "columns", "population", "start", "end", "min_confirmed", "cumulative"),
    *("dayfirst", "duplicates", "sheet", "header_row", "sep", "decimal", "encoding", "family"),
    *("link", "varying_dispersion", "trials", "update", "trend", "harmonics", "varying_seasonal"),
    *("scaling", "seasonal", "order", "exog", "exposure", "initialization", "recovery_rate"),
    *("underreporting", "week_ending", "generation_time", "cov_type", "draws", "chains", "thin"),
    *("reference_date", "revisions", "data", "testing", "out", "weeks", "absent", "line_list"),
    "all_regions",
)
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _OWN_NAMES}
_FLAGS |= {"path": "--data", "country": "--jhu", "n_jobs": "--jobs", "rng": "--seed"}
_SUBJECTS = _FLAGS | {"window": "--smooth", "steps": "--forecast"}
# Each is replaced in turn, before the options are.
_PHRASES = {
    "Attach it with data.with_positivity(series)": "Name its column with --columns positivity=NAME",
    "Raise draws and warmup": "Raise --draws",
    "gassird.bayes.sample(model)": "--bayes",
    "gassird.bayes.sample": "--bayes",
    "Use conf_int(": "In Python, use conf_int(",
    "Choose one with region=.": "Choose one with --region, or give --all-regions.",
    ". Add them up with duplicates=": ". Give --all-regions if each is a series. Or add them up "
    "with duplicates=",
    "datasets.load_jhu": "--jhu COUNTRY --data DIR",
    "with read_outbreak": "with gassird fit FILE",
    "give population=None": "leave the population out (--population none)",
    "weekly()": "--weekly",
    "spread_backlogs()": "--spread-backlogs",
    "1 / 7": "1/7",
    "se RobustSIRD": "se --model robust",
    "fit TVPSIRD to the days": "fit the days with --model tvpsird",
}
_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
# A quoted name is the user's, and is matched only so that it stays as it is.
_OPTION = re.compile(
    rf"(?<!\w){_QUOTED}(?!\w)|(?<![\w/\\.-])(?<!--columns )(?P<call>trim\()?"
    rf"(?P<name>{'|'.join(_FLAGS)})="
    rf"(?P<value>\{{[^{{}}]*\}}|{_QUOTED}|True|False|\d+(?:\.\d+)?)?(?!\w)(?(call)\))"
)
_PAIR = re.compile(rf"({_QUOTED}): ({_QUOTED}|None|\.\.\.)")
_VERBS = r"must |needs the |was given|has no (?:column|rows)|is (?:the share|\d)"
_SUBJECT = re.compile(rf"^({'|'.join(_SUBJECTS)})(?= (?:{_VERBS}))")
_NO_GLYPH = "The font of the plots lacks some letters. Choose another in matplotlibrc."
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class UsageError(ValueError):
    """The arguments are wrong, or do not go together. The message is already in flags."""


def flag(name: str) -> str:
    """Return the flag of an attribute of the parsed arguments."""
    return f"--{name.replace('_', '-')}"


def _typed(text: str) -> str:
    """Quote a value as shells of every system take it."""
    return text if re.fullmatch(r"[\w./=:-]+", text) and text != "." else f'"{text}"'


def _as_flag(match: re.Match[str]) -> str:
    if match["name"] is None:
        return match[0]
    name, value = _FLAGS[match["name"]], match["value"]
    if value in (None, "True"):
        return name
    if value == "False":
        return f"--no-{name[2:]}"
    if not value.startswith("{"):
        return f"{name} {_typed(value if value[0].isdigit() else value[1:-1])}"
    stand_ins = {"None": "", "...": "NAME"}
    pairs = [f"{k[1:-1]}={stand_ins.get(v, v[1:-1])}" for k, v in _PAIR.findall(value)]
    return " ".join(f"{name} {_typed(pair)}" for pair in pairs) or name


def in_flags(text: str) -> str:
    """Rewrite the library's advice, such as ``cumulative=False``, for the command line."""
    for phrase, new in _PHRASES.items():
        text = text.replace(phrase, new)
    return _SUBJECT.sub(lambda match: _SUBJECTS[match[1]], _OPTION.sub(_as_flag, text))


def in_one_line(text: str) -> str:
    """Rewrite a note or a warning of the library for the command line, on one line."""
    return one_line(in_flags(text))


def one_line(text: str) -> str:
    """Join the lines of a text."""
    return " ".join(text.split())


def wrapped(text: str, indent: int = 0) -> str:
    """Break a sentence into lines, but never inside a flag or a path."""
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False
    )


def sentences(caught: Iterable[WarningMessage]) -> list[str]:
    """Return each warning once."""
    texts = (in_one_line(str(warning.message)) for warning in caught)
    return list(dict.fromkeys(_NO_GLYPH if text.startswith("Glyph ") else text for text in texts))


def describe(error: Exception) -> str:
    """Say what went wrong."""
    if isinstance(error, UsageError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for fewer steps, draws or jobs, or use a smaller file."
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        return f"{name}: {error.strerror}." if name else f"{error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return in_flags(str(error))
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in gassird; "
        "`python -X dev -m gassird ...` shows where."
    )


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    # Names come from files, and must not steer the terminal.
    text = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()


def say(text: str) -> None:
    """Print results."""
    _write(sys.stdout, text.rstrip("\n"))


def complain(kind: str, text: str) -> None:
    """Print an error or a warning."""
    _write(sys.stderr, f"gassird: {kind}: {one_line(text)}")


def watched() -> bool:
    """Whether standard error is a terminal, where a progress bar belongs."""
    return bool(sys.stderr and sys.stderr.isatty())
