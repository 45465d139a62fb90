"""The sentences of a methods section on periods, covariates and a regression."""

from collections.abc import Iterator

from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.pooling.pool import Pooling
from bmimap_bayes.synthesis.pooling.regression.formula_terms import INTERCEPT


def describe_terms(pooling: Pooling) -> Iterator[str]:
    """Say what explains a contrast, beside one effect for each treatment."""
    terms, reference = pooling.terms, pooling.reference
    if terms.has_periods:
        own = ", and each treatment had its own effect in each" * terms.is_by_period
        yield f"The periods ({listed(terms.periods)}) were pooled in one model{own}."
        if pooling.is_random:
            yield "A trial's random effects had a correlation of 0.5 across its arms and periods."
        yield "Overall effects are averages of the periods, weighted by their numbers of trials."
    if not terms.names:
        return
    if terms.formula:
        count = counted(len(terms.names), "term")
        yield f"A meta-regression had the formula {terms.formula} ({count})."
        if INTERCEPT in terms.names:
            yield f"Treatments had one intercept, and no effect of their own, against {reference}."
        elif terms.described:
            yield f"The effects of {listed(terms.described)} were made up of these terms alone."
        yield "Each treatment's effect is that of its average arm in the average trial."
    else:
        yield (
            f"Each covariate ({listed(terms.names)}) had one coefficient for all treatments "
            f"against {reference}, and effects are those at the trials' average."
        )
    yield (
        f"Coefficients had normal priors with mean 0 and SD {pooling.priors.covariate_sd:g} per "
        "SD of their columns."
    )
