"""The two ways in which a study fails, and help in wording them."""

import difflib
import sysconfig
import traceback
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]
_OURS = [_ROOT / name for name in ("cosim", "models", "agents")]
_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_HOOKS = ("control", "negotiate", "report", "prepare", "step", "plan", "predict")


class InputError(Exception):
    """Bad input, found before anything runs."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)
        """A line for each mistake."""

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Caution(str):
    """What an agent's `check` yields for something that is doubtful. It is a warning, and the run goes ahead."""


class RunError(Exception):
    """A failure during a run. The message names the component and the simulated time."""


def nearest(word: object, choices: Iterable[str], most: int = 1) -> list[str]:
    """The choices that `word` may be a slip for, in any letter case, best first."""
    folded = {choice.casefold(): choice for choice in choices}
    typed = str(word).casefold()
    extended = [choice for choice in folded if choice.startswith(typed + "_")]
    close = difflib.get_close_matches(typed, folded, n=most, cutoff=0.65)
    return [folded[choice] for choice in dict.fromkeys(extended + close)][:most]


def hint(word: object, choices: Iterable[str], most: int = 1) -> str:
    """A sentence to append: the nearest choices, or else what there is to choose from."""
    choices = list(dict.fromkeys(choices))
    if close := nearest(word, choices, most):
        return f" Did you mean {' or '.join(map(repr, close))}?"
    return f" Choose from: {listing(choices, 24)}." if choices else ""


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names joined by commas, cut short where there are many."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def explain(error: BaseException) -> str:
    """An exception in one line, with the last line of the user's own code that it passed through."""
    text = f"{type(error).__name__}: {error}".rstrip(": ")
    frames = traceback.extract_tb(error.__traceback__)
    # A kind that is installed as a package lies among the libraries. Its file is one whose hook we called.
    hooked = {
        called.filename
        for caller, called in pairwise(frames)
        if called.name in _HOOKS and _lies_in(caller, _OURS) and not _lies_in(called, _OURS)
    }
    for frame in reversed(frames):
        if frame.filename in hooked or not _lies_in(frame, _OURS + _LIBRARIES):
            return f"{text} ({frame.filename}:{frame.lineno}: {frame.line})"
    return text


def _lies_in(frame: traceback.FrameSummary, folders: list[Path]) -> bool:
    """Frozen and compiled modules have no file of their own, and are no user's."""
    if frame.filename.startswith("<frozen") or frame.filename.endswith((".pyx", ".pxi")):
        return True
    return any(Path(frame.filename).resolve().is_relative_to(folder) for folder in folders)
