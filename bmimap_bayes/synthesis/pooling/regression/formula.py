"""Reading a formula, which names columns and can do nothing else.

formulaic expands the operators. It is shown a stand-in for each name, and is never asked to
evaluate a term, so nothing that a user typed can reach its Python evaluator.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.text import column_key

MAX_TERMS = 200
_MOST_NAMES = 400
_TOKEN = re.compile(
    r"""\s*(?:(?P<quote>[`'"])(?P<quoted>.+?)(?P=quote)|(?P<operator>[-+*:()])"""
    r"|(?P<bare>[\w%][\w%.?\s]*)|(?P<other>\S))"
)
_RULE = (
    "A formula joins names of columns with +, *, : and -, as in diet + sport * age. Put a name "
    "that has other signs in quotes. For a logarithm, a square or a ratio, add a column."
)


class Formula(NamedTuple):
    """Terms, each a product of columns.

    ``intercept`` is True after ``1 +``, False after ``0 +``, and otherwise None. ``covariates``
    are the columns to be averaged over a trial's arms.
    """

    text: str
    terms: list[tuple[str, ...]]
    intercept: bool | None
    covariates: list[str]

    @property
    def columns(self) -> list[str]:
        """Each column that a term names."""
        return list(dict.fromkeys(name for term in self.terms for name in term))


def read_formula(regression: str | None, covariates: str | Sequence[str] = ()) -> Formula:
    """Read the arguments of `nma`. A covariate is one more term."""
    if not isinstance(regression, str | None):
        raise InputError(f"regression must be text; got {type(regression).__name__}. {_RULE}")
    spellings: dict[str, str] = {}
    named = [covariates] if isinstance(covariates, str) else covariates
    averaged = list(dict.fromkeys(spellings.setdefault(column_key(name), name) for name in named))
    terms, intercept = ([], None) if regression is None else _expanded(regression, spellings)
    terms = list(dict.fromkeys([*((name,) for name in averaged), *terms]))
    return Formula(" ".join((regression or "").split()), terms, intercept, averaged)


def _expanded(text: str, spellings: dict[str, str]) -> tuple[list[tuple[str, ...]], bool | None]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    masked = _masked(text, spellings)
    names = {f"x{number}": name for number, name in enumerate(spellings.values())}
    try:
        parsers = [DefaultFormulaParser(include_intercept=each) for each in (False, True)]
        if _most_terms(parsers[0].get_ast(masked)) > 10 * MAX_TERMS:
            raise InputError(f"regression: the limit is {MAX_TERMS} terms. Use fewer products.")
        as_typed, as_usual = (
            [
                tuple(factor.expr for factor in term.factors)
                for term in parser.get_terms(masked).root
            ]
            for parser in parsers
        )
        terms = [tuple(names[each] for each in term) for term in as_typed if term != ("1",)]
    except (FormulaicError, KeyError, RecursionError) as error:
        raise InputError(f"regression {text[:200]!r} cannot be read. {_RULE}") from error
    if not as_typed:
        raise InputError(f"regression {text[:200]!r} has no term. {_RULE}")
    intercept = True if ("1",) in as_typed else None if ("1",) in as_usual else False
    return sorted(terms, key=len), intercept


def _masked(text: str, spellings: dict[str, str]) -> str:
    """Put x0, x1 and so on for the names, adding new ones to ``spellings``."""
    tokens: list[str] = []
    for match in _TOKEN.finditer(text.strip().removeprefix("~")):
        name = (match["quoted"] or match["bare"] or "").strip()
        if match["other"] or len(tokens) > 2 * _MOST_NAMES:
            cause = f"has the sign {match['other']}" if match["other"] else "is too long"
            raise InputError(f"regression {text[:200]!r} {cause}. {_RULE}")
        if match["operator"] or name in ("0", "1"):
            tokens.append(match["operator"] or name)
        else:
            spellings.setdefault(column_key(name), name)
            tokens.append(f"x{list(spellings).index(column_key(name))}")
    # With a space before it, a bracket is never read as a call.
    masked = " ".join(tokens)
    if re.search(r"\d \(|\* \*", masked):
        raise InputError(f"regression {text[:200]!r} has a function or a power. {_RULE}")
    return masked


def _most_terms(node: Any) -> int:
    """Bound a formula's size before it is expanded, since each ``*`` can double it."""
    sizes = [_most_terms(each) for each in getattr(node, "args", ())]
    if len(sizes) == 2 and node.operator.symbol in "*:":
        return sizes[0] * sizes[1] + sum(sizes) * (node.operator.symbol == "*")
    return max(sum(sizes), 1)
