"""The lines and parameters of an OpenDSS script."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from cosim.errors import hint

_LONGEST_VARIABLE = 10_000_000
_PAIRS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(f"{re.escape(a)}[^{re.escape(b)}]*{re.escape(b)}?" for a, b in _PAIRS.items())
_TOKEN = re.compile(rf"\s*(?:(?P<comment>!|//)|(?P<token>{_QUOTED}|(?:[^\s,=!/]|/(?!/))*)\s*(?P<end>[,=]?))")
_VARIABLE = re.compile(r"(?<![^\s,|=])@[^\s,|=.^]*")


class Parameter(NamedTuple):
    name: str
    """In lower case. Empty for a value that goes by its place."""
    value: str
    opening: str = ""
    """The quote or bracket around the value. Inside one, OpenDSS reads `8 1000 /` as a calculation."""

    def __str__(self) -> str:
        opening = self.opening
        if (opening and _PAIRS[opening] in self.value) or (
            not opening and re.search(r"""^$|[\s,=!]|//|^["'([{]""", self.value)
        ):
            opening = next((a for a, b in _PAIRS.items() if b not in self.value), "")
            if not opening:
                raise ValueError(f"{self.value} holds every kind of quote and bracket, so OpenDSS cannot read it")
        return f"{self.name}{'=' * bool(self.name)}{opening}{self.value}{_PAIRS.get(opening, '')}"


def lines(text: str, most: int) -> Iterator[tuple[int, str]]:
    """The first lines, with their numbers.

    A block comment runs from a line that begins with `/*` to the one that holds `*/`, and its lines are empty.
    """
    in_comment = False
    for number, line in enumerate(text.split("\n", most)[:most], 1):
        in_comment |= line.lstrip().startswith("/*")
        yield number, "" if in_comment else line
        in_comment &= "*/" not in line


def parameters(line: str) -> list[Parameter]:
    found, position, name, line = [], 0, "", line.strip()
    while position < len(line) and (match := _TOKEN.match(line, position)) and not match["comment"]:
        token, position = match["token"], match.end()
        opening = token[0] if token[:1] in _PAIRS else ""
        token = token[1:].removesuffix(_PAIRS[opening]) if opening else token
        if match["end"] == "=" and not name:
            name = token.lower()
        else:
            found.append(Parameter(name, token, opening))
            name = ""
    return found


def filled(parameter: Parameter, variables: Mapping[str, Parameter]) -> Parameter:
    """With the value of each variable, also inside an array, so that OpenDSS has none left to put in."""

    def known(match: re.Match[str]) -> Parameter:
        if match[0].lower() not in variables:
            raise ValueError(f"the variable {match[0]} has no value")
        return variables[match[0].lower()]

    if not (first := _VARIABLE.search(parameter.value)):
        return parameter
    text = _VARIABLE.sub(lambda match: known(match).value, parameter.value)
    if len(text) > len(parameter.value) + _LONGEST_VARIABLE:
        raise ValueError(f"its variables hold more than {_LONGEST_VARIABLE:,} characters")
    return Parameter(parameter.name, text, parameter.opening or known(first).opening)


def spelt_out(word: str, known: Sequence[str], what: str) -> str:
    """OpenDSS takes a word for the first name that begins with it."""
    word = word.lower()
    name = word if word in known else next((name for name in known if name.startswith(word)), None)
    if not word or name is None:
        raise ValueError(f"{word!r} is no {what}.{hint(word, known, 3)}")
    return name


def named(given: Sequence[Parameter], known: Sequence[str], what: str) -> Iterator[Parameter]:
    """Each under its full name. One without a name follows the one before it. An empty value ends the line."""
    place = -1
    for parameter in given:
        if not parameter.value:
            return
        place = known.index(spelt_out(parameter.name, known, what)) if parameter.name else place + 1
        if place >= len(known):
            raise ValueError(f"the value {parameter.value!r} belongs to no {what}")
        yield parameter._replace(name=known[place])
