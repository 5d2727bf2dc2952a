"""What to write for the notation of Stata and R."""

from __future__ import annotations

import re

_PREFIX = re.compile(r"(i|ibn?\d*|b\d+|c|(?:[LDFS]\d*)+)\.(.+)", re.IGNORECASE)
_FIXEST_DUMMIES = re.compile(
    r"i\((?P<category>[\w.]+)(, (?P<times>[\w.]+))?(, ref=(?P<base>[^,()]+))?\)"
)
_CATEGORIES = "Write C(x) for categories."
_LAG = "Write lag(x), or lag(x, 2) for two periods."
_DIFFERENCE = "Write I(x - lag(x)) for a difference."
_LEAD = "There are no leads: add the next period's value to the table as a column."
_FUNCTIONS = {
    **dict.fromkeys(["factor", "as.factor", "as_factor", "ordered", "i", "c"], _CATEGORIES),
    **dict.fromkeys(["as.character", "pd.Categorical"], _CATEGORIES),
    **dict.fromkeys(["l", "L", "Lag", "shift"], _LAG),
    **dict.fromkeys(["d", "D", "diff"], _DIFFERENCE),
    **dict.fromkeys(["f", "F", "lead"], _LEAD),
    **dict.fromkeys(["ifelse", "if_else", "cond"], "Write where(test, yes, no)."),
    **dict.fromkeys(["pmax", "max"], "Write maximum(x, y)."),
    **dict.fromkeys(["pmin", "min"], "Write minimum(x, y)."),
    **dict.fromkeys(["as.numeric", "as.integer"], "Write I(x)."),
    **dict.fromkeys(["ns", "s"], "Write bs(x, df=4) for a spline."),
    "relevel": "Write C(x, base=level).",
    "interaction": "Write C(a):C(b).",
    "inlist": "Write I(x in [1, 2]).",
    "asinh": "Write arcsinh(x).",
}


def _translated(name: str) -> str | None:
    """A variable with Stata's operators, such as L2.x or i.x, as a term. None for a lead."""
    if not (match := _PREFIX.fullmatch(name)):
        return name
    prefix = match[1].lower()
    term = _translated(match[2])
    if term is None or "f" in prefix:
        return None
    if base := re.fullmatch(r"i?b(\d+)", prefix):
        return f"C({term}, base={base[1]})"
    if prefix[0] in "ibc":
        return term if prefix == "c" else f"C({term})"
    for letter, count in re.findall(r"(\D)(\d*)", prefix)[::-1]:
        k = int(count or 1)
        for _ in range(min(k, 3) if letter == "d" else 1):
            lag = f"lag({term})" if k == 1 or letter == "d" else f"lag({term}, {k})"
            term = lag if letter == "l" else f"I({term} - {lag})"
    return term


def unprefixed(name: str) -> str:
    while match := _PREFIX.fullmatch(name):
        name = match[2]
    return name


def column_advice(name: str) -> str:
    term = _translated(name)
    return "That is Stata's notation. " + (f"Write {term}." if term else _LEAD)


def function_advice(name: str, call: str) -> str | None:
    """`call` is the whole call, as in factor(year) or L.log(K)."""
    if _PREFIX.fullmatch(name):
        return column_advice(call)
    if name == "i" and (fixest := _FIXEST_DUMMIES.fullmatch(call)):
        base = f", base={fixest['base']}" if fixest["base"] else ""
        times = f"{fixest['times']}:" if fixest["times"] else ""
        return f"Write {times}C({fixest['category']}{base})."
    advice = _FUNCTIONS.get(name)
    inside = call[len(name) + 1 : -1]
    if advice is None or "," in inside or "," in advice.replace(_LAG, ""):
        return advice
    return re.sub(r"\bx\b", lambda _: inside, advice)


def _instrumented(text: str) -> re.Match[str] | None:
    """fixest's y ~ w | x ~ z, linearmodels' y ~ w + [x ~ z], or Stata's y ~ w + (x = z)."""
    return (
        re.search(r"~[^\[]*\[([^~\]]+)~([^~\]]+)\]", text)
        or re.search(r"~.*[+|]\s*\(([^~()]+)~([^~()]+)\)", text)
        or re.search(r"~.*\|([^~|]+)~([^~|]+)", text)
        or re.search(r"(?:^|[~+|]|\w\s)\s*\(([\w\s+.]+)=([\w\s+.]+)\)\s*(?:$|[+|])", text)
    )


def joining_advice(text: str) -> str | None:
    """For a formula that could not be parsed, if it parts terms by spaces or commas."""
    outside = text
    while (shorter := re.sub(r"\([^()]*\)", "_", outside)) != outside:
        outside = shorter
    if re.search(r"\w(\s+|\s*,\s*)\w", outside):
        return 'Join terms with "+", as in "y ~ x + z", and not with spaces or commas.'
    return None


def operator_advice(text: str) -> str | None:
    """For operators that no formula has. `text` is free of quoted names and strings."""
    if match := re.search(r"[\w.]+(\s*##?\s*[\w.]+)+", text):
        names = re.split(r"\s*#+\s*", match[0])
        # In Stata, a variable in an interaction is categorical unless it is marked otherwise.
        terms = [_translated(n if _PREFIX.fullmatch(n) else f"i.{n}") or n for n in names]
        product = (" * " if "##" in match[0] else ":").join(terms)
        if len(set(terms)) == 1:
            product = f"I({terms[0]}**{len(terms)})"
            if "##" in match[0]:
                product = f"{terms[0]} + {product}"
        return f"{match[0]} is Stata's notation. Write {product}."
    if match := _instrumented(text):
        endogenous, instruments = (side.strip() for side in match.groups())
        return (
            f'A formula has one "~" and no "=". Keep {endogenous} among the other terms, and pass '
            f'instruments="{instruments}". In regress, add endogenous="{endogenous}".'
        )
    if "#" in text:
        return "For Stata's i.a#i.b write C(a):C(b), and for i.a##c.x, C(a) * x."
    if re.search(r"\b[Ll]\(\d+/\d+\)\.|\b[LlicDd]\.\(", text):
        return "That is Stata's notation. List each term, as in lag(x) + lag(x, 2) + C(z)."
    if match := re.search(r"\b\w+::(\w+)", text):
        return f"Write {match[1]}() without its R package."
    if re.search(r"%in%\s*c\(", text):
        return "For R's %in%, write I(x in [1, 2])."
    return None
