"""How names are compared, and their Greek spellings."""

import re
import unicodedata

_SMALL_GREEK = {
    "alpha": "α",
    "beta": "β",
    "gamma": "γ",
    "delta": "δ",
    "epsilon": "ε",
    "zeta": "ζ",
    "eta": "η",
    "theta": "θ",
    "iota": "ι",
    "kappa": "κ",
    "lambda": "λ",
    "mu": "μ",
    "nu": "ν",
    "xi": "ξ",
    "pi": "π",
    "rho": "ρ",
    "sigma": "σ",
    "tau": "τ",
    "upsilon": "υ",
    "phi": "φ",
    "chi": "χ",
    "psi": "ψ",
    "omega": "ω",
}
# The other capitals look like Latin letters.
_CAPITAL_GREEK = {
    "Gamma": "Γ",
    "Delta": "Δ",
    "Theta": "Θ",
    "Lambda": "Λ",
    "Xi": "Ξ",
    "Pi": "Π",
    "Sigma": "Σ",
    "Phi": "Φ",
    "Psi": "Ψ",
    "Omega": "Ω",
}
GREEK = _SMALL_GREEK | _CAPITAL_GREEK
"""The letter that each of these names prints as."""

_LOWERED_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_MEMBER = re.compile(r"(?P<row>\w+)\[(?P<index>-?\d+)\]")
_STEM_AND_SUBSCRIPT = re.compile(r"(?P<letters>[^\W\d_]+)(?:_(?P<after_underscore>\w+)|(?P<digits>\d+))?")


def normal(name: str) -> str:
    """Return the form in which names are compared, so that the micro sign is μ, and λ₁ is λ1."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def split_name(name: str) -> tuple[str, str]:
    """Return a name's stem, as a Greek letter where it spells one, and its subscript.

    An underscore starts a subscript only after a single letter, so that words joined by it stay whole.

    >>> split_name("mu1"), split_name("lambda_max"), split_name("check_valve"), split_name("mu1[2]")
    (('μ', '1'), ('λ', 'max'), ('check_valve', ''), ('μ', '1,2'))
    """
    member = _MEMBER.fullmatch(name)
    if member:
        stem, subscript = split_name(member["row"])
        if subscript:
            return stem, f"{subscript},{member['index']}"
        return stem, member["index"]

    parts = _STEM_AND_SUBSCRIPT.fullmatch(name)
    if not parts:
        return name, ""
    stem = GREEK.get(parts["letters"], parts["letters"])
    if parts["after_underscore"] and len(stem) > 1:
        return name, ""
    return stem, parts["after_underscore"] or parts["digits"] or ""


def find_name(wanted: str, known: list[str]) -> str | None:
    """Return the known name that `wanted` means: itself, or else the only one that prints alike.

    >>> find_name("λ", ["lambda", "mu"])
    'lambda'
    """
    wanted = normal(wanted.strip())
    if wanted in known:
        return wanted
    alike = [name for name in known if split_name(name) == split_name(wanted)]
    return alike[0] if len(alike) == 1 else None


def pretty_name(name: str) -> str:
    """Return a name as plain text shows it best. Only digits can be lowered there.

    >>> pretty_name("mu1"), pretty_name("lambda_max")
    ('μ₁', 'lambda_max')
    """
    stem, subscript = split_name(name)
    if subscript and not subscript.isdigit():
        return name
    return stem + subscript.translate(_LOWERED_DIGITS)
