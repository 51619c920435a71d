"""Users' text in LaTeX, so that it prints as it was typed."""

# ruff: noqa: RUF001

import re
import unicodedata

_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # At the start of a row these would be taken for arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}
_GREEK = "αβγδζηθικλμνξπρστυχψωΓΔΘΛΞΠΣΦΨΩ"
_GREEK_LIKE_LATIN = dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "oABEZHIKMNOPTYX", strict=True))
_SIGNS = (
    "≤leq ≥geq ≈approx ≠neq ∼sim ∝propto ∞infty ∈in ℓell √surd ∇nabla ∂partial ∑sum ‖Vert "
    "ςvarsigma εvarepsilon ϵepsilon ϑvartheta φvarphi ϕphi"
)
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
# What pdfLaTeX reads by itself: ASCII, the Latin letters of Europe but a few, and common punctuation.
_READ_AS_IT_IS = re.compile("(?![ĦħĸĿŀŉŦŧſ])[ -ſȘ-ț‐-―‘’‚“”„†‡•…‰‹›€™←→]")


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if letter.isupper() else name


# pdfLaTeX has Greek letters and these signs only as mathematics.
_COMMANDS = {each[0]: each[1:] for each in _SIGNS.split()} | {each: _greek(each) for each in _GREEK}
_MATHEMATICS = {character: f"$\\{name}$" for character, name in _COMMANDS.items()} | {"−": "$-$", "′": "$'$"}
_REPLACEMENTS = _ESCAPES | _GREEK_LIKE_LATIN | _MATHEMATICS


def _escaped(character: str) -> str:
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return f"{script}{{{latex_text(unicodedata.normalize('NFKC', character))}}}"
    return _REPLACEMENTS.get(character, character if character.isprintable() else " ")


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_escaped, unicodedata.normalize("NFC", text))))


def beyond_pdflatex(source: str) -> str:
    """The characters at which pdfLaTeX would stop."""
    return "".join(dict.fromkeys(_READ_AS_IT_IS.sub("", source.replace("\n", ""))))
