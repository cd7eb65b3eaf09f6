"""Users' text as LaTeX that prints it, whatever packages and font encoding the document has."""

import re
import unicodedata

from gstar_core.formats.wording import visible

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau phi chi psi omega"
_SIGNS = {"−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "∞": r"\infty", "λ": r"\lambda"}
_SIGNS |= {unicodedata.lookup(f"greek small letter {name}"): f"\\{name}" for name in _GREEK.split()}
# LaTeX knows these, but stops at them in its default font encoding.
_T1_SYMBOLS = {"«": "guillemotleft", "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright"}
_T1_SYMBOLS |= {"„": "quotedblbase", "‚": "quotesinglbase", "Ð": "DH", "ð": "dh", "Þ": "TH", "þ": "th"}
_T1_SYMBOLS |= {"Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng"}
_OGONEKS = dict(zip("ĄąĘęĮįŲųǪǫ˛", "AaEeIiUuOo~", strict=True))
_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    # After \\ or \item, a bracket or a star would be taken as an argument.
    | {char: f"{{{char}}}" for char in "[]*"}
    | {sign: f"${command}$" for sign, command in (_SIGNS | {"<": "<", ">": ">", "|": "|", "×": r"\times"}).items()}
    | {char: rf"\UseTextSymbol{{T1}}{{\{command}}}" for char, command in _T1_SYMBOLS.items()}
    | {char: rf"\UseTextAccent{{T1}}{{\k}}{{{letter}}}" for char, letter in _OGONEKS.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"`": r"\textasciigrave{}", '"': r"\texttt{\char34}"}
)


def escaped(text: str) -> str:
    """A text as LaTeX prints it letter for letter, with no command or ligature left in it."""
    return re.sub(r"-(?=-)", "-{}", visible(text).translate(_ESCAPES))


def stand_ins(latex: str) -> list[str]:
    """Lines after which pdfLaTeX prints `?` for a character of this text that it does not know, and goes on."""
    # Every LaTeX knows the characters of Latin-1.
    foreign = sorted({char for char in latex if char > "\xff"})
    if not foreign:
        return []
    return [
        "% pdfLaTeX prints ? for characters that it lacks. XeLaTeX and LuaLaTeX print all that the font has.",
        r"\def\gstarstandin#1{\ifcsname u8:\detokenize{#1}\endcsname\else"
        r"\expandafter\def\csname u8:\detokenize{#1}\endcsname{?}\fi}%",
        *(rf"\gstarstandin{{{char}}}%" for char in foreign),
    ]
