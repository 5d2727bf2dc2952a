"""Labels and figures as LaTeX that pdflatex reads with no package."""

from __future__ import annotations

import re
import unicodedata

from .formats import Joined, Trusted, is_figure, one_line

_RESERVED = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, these two would be read as its options
    "*": "{*}",
    '"': "''",
}


def _by_name(names: dict[str, str]) -> dict[str, str]:
    return {unicodedata.lookup(name): source for name, source in names.items()}


def _greek() -> dict[str, str]:
    """TeX has no command for a letter that looks like a Latin one."""
    names = (
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
        "varsigma sigma tau upsilon varphi chi psi omega"
    )
    capitals = (
        "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P S Sigma T Upsilon Phi X Psi Omega"
    )
    letters = {}
    for i, (small, capital) in enumerate(zip(names.split(), capitals.split(), strict=True)):
        letters[chr(0x3B1 + i)] = f"\\{small}" if small[1:] else small
        letters[chr(0x391 + i)] = f"\\{capital}" if capital[1:] else rf"\mathrm{{{capital}}}"
    return letters


_MATH = (
    _greek()
    | {"ϵ": r"\epsilon", "ϑ": r"\vartheta", "ϕ": r"\phi", "µ": r"\mu", "∆": r"\Delta"}
    | {"≤": r"\leq", "≥": r"\geq", "⩽": r"\leq", "⩾": r"\geq", "≠": r"\neq", "≈": r"\approx"}
    | {"≡": r"\equiv", "≪": r"\ll", "≫": r"\gg", "∝": r"\propto", "±": r"\pm", "÷": r"\div"}
    | {"·": r"\cdot", "⋅": r"\cdot", "∞": r"\infty", "∂": r"\partial", "∇": r"\nabla"}
    | {"∑": r"\sum", "∏": r"\prod", "∫": r"\int", "√": r"\surd", "✓": r"\surd", "✔": r"\surd"}
    | {"∈": r"\in", "∉": r"\notin", "⊂": r"\subset", "∩": r"\cap", "∅": r"\emptyset", "⊥": r"\perp"}
    | {"→": r"\rightarrow", "←": r"\leftarrow", "↑": r"\uparrow", "↓": r"\downarrow"}
    | {"↔": r"\leftrightarrow", "⇒": r"\Rightarrow", "†": r"^\dagger", "‡": r"^\ddagger"}
    | _by_name({"MULTIPLICATION SIGN": r"\times", "BALLOT X": r"\times", "MINUS SIGN": "-"})
    | _by_name({"PRIME": "'", "TILDE OPERATOR": r"\sim", "SCRIPT SMALL L": r"\ell"})
    | _by_name({"UNION": r"\cup", "ASTERISK OPERATOR": r"\ast"})
)
_MATH_ACCENTS = {
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0305": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}
# LaTeX's default encoding of fonts lacks these, which Polish, Icelandic and French labels have.
_IN_T1 = (
    {"ą": r"\k{a}", "ę": r"\k{e}", "į": r"\k{i}", "ų": r"\k{u}", "đ": r"\dj", "ð": r"\dh"}
    | {"Ą": r"\k{A}", "Ę": r"\k{E}", "Į": r"\k{I}", "Ų": r"\k{U}", "Đ": r"\DJ", "Ð": r"\DH"}
    | {"þ": r"\th", "Þ": r"\TH", "«": r"\guillemotleft", "»": r"\guillemotright"}
    | {"„": r"\quotedblbase"}
)
_KNOWN = re.compile(r"[\x00-\u017f\u0218-\u021b\u2010-\u2026€‰™]")  # to pdflatex itself


def _math(letter: str) -> str | None:
    """A symbol, a Greek letter or a subscript, with any accents, as TeX's mathematics."""
    if letter in _MATH:
        return _MATH[letter]
    kind, _, _ = unicodedata.decomposition(letter[0]).partition(" ")
    if kind in ("<sub>", "<super>") and letter not in "ªº™":
        plain = unicodedata.normalize("NFKC", letter[0])
        return f"{{}}{'_' if kind == '<sub>' else '^'}{{{_MATH.get(plain, plain)}}}"
    base, *accents = list(unicodedata.normalize("NFD", letter))
    is_text = len(letter) == 1 and base not in _MATH  # as é is, where a hatted x is not
    if is_text or not (base in _MATH or (base.isascii() and base.isalpha())):
        return None
    if not set(accents) <= set(_MATH_ACCENTS):
        return None
    source = _MATH.get(base, base)
    for accent in accents:
        source = rf"\{_MATH_ACCENTS[accent]}{{{source}}}"
    return source


def _symbol(match: re.Match[str]) -> str:
    letter = match[0]
    if letter in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont{_IN_T1[letter]}}}"
    if source := _math(letter):
        return rf"\ensuremath{{{source}}}"
    if letter.isspace():
        return " "
    return "" if unicodedata.category(letter[0]) == "Cf" else letter


def _figure(text: str) -> str:
    text = re.sub(r"e([-+])0*(\d+)", lambda x: rf"$\times10^{{{int(x[1] + x[2])}}}$", text)
    text = re.sub(r"(?<!\{)-", "$-$", text.replace("inf", r"$\infty$"))
    return re.sub(r"\*+", r"\\rlap{$^{\g<0>}$}", text).replace("$$", "").replace("[", "{[}")


def escaped(text: str) -> str:
    if isinstance(text, Joined):
        return "".join(map(escaped, text.parts))
    if is_figure(text):
        return _figure(text)
    source = unicodedata.normalize("NFC", one_line(text))
    if not isinstance(text, Trusted):
        source = "".join(_RESERVED.get(mark, mark) for mark in source)
    elif source.lstrip().startswith(("[", "*")):
        source = "{}" + source
    return re.sub(r"\w[\u0300-\u036f]+|[^\x00-\x7f]", _symbol, source)


def foreign_letters(source: str) -> str:
    """Those that pdflatex has no font for, such as Chinese and Cyrillic ones."""
    return "".join(dict.fromkeys(_KNOWN.sub("", source)))
