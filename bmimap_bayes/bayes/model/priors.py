"""The model's priors."""

from dataclasses import dataclass, fields

from bmimap_bayes.common.errors import InputError, require_number


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Every prior of the mapping model. Those on age and sex are centred on what was reported.

    Parameters
    ----------
    m_z : (float, float), optional
        Mean and SD of the normal prior on the population's mean. Default: 0.5 and 3; for a
        `Relation`, the point estimate and 10 of its SDs.
    s_z : (float, float), optional
        Median and log SD of the lognormal prior on the population's SD. Default: 1 and 1; for a
        `Relation`, the point estimate and 1.
    age_mean : float
        SD, in years, of the trial's true mean age around the reported one.
    age_mean_from_range : float
        The same where only a range was given, as a share of the range.
    age_sd, age_sd_assumed : float
        SD of the log of the true SD of age, where it was reported and where it was not.
    followup_assumed : float
        SD, in years, of a follow-up of unknown length.
    prop_male, prop_male_assumed : float
        SD of the share of boys near an even split, where it was reported and where it was not.
    chart : float
        Probability that a trial which named no chart used the assumed one. The rest is shared
        by the others of CDC, WHO and IOTF that cover its ages.
    sd_assumed : float
        SD of the log of a follow-up SD that was copied from baseline.
    icc_assumed : float
        SD of the log design effect, as a share of it, where an SD was unadjusted by an assumed
        ICC.
    prevalence_sd, prevalence_shape : float
        For a prevalence: the SD of log s_z around 0, and the SD in z of the error from taking z
        as normal.
    correlation : float
        Correlation of one child's z between two time points.
    """

    m_z: tuple[float, float] | None = None
    s_z: tuple[float, float] | None = None
    age_mean: float = 0.03
    age_mean_from_range: float = 0.125
    age_sd: float = 0.05
    age_sd_assumed: float = 0.35
    followup_assumed: float = 1.0
    prop_male: float = 0.01
    prop_male_assumed: float = 0.1
    chart: float = 0.6
    sd_assumed: float = 0.1
    icc_assumed: float = 0.5
    prevalence_sd: float = 0.2
    prevalence_shape: float = 0.1
    correlation: float = 0.9

    def __post_init__(self) -> None:
        for name in ("m_z", "s_z"):
            pair = getattr(self, name)
            if pair is None:
                continue
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"the prior {name} takes a centre and a spread; got {pair!r}")
            object.__setattr__(self, name, tuple(pair))
            lowest = 0 if name == "s_z" else -1e12
            require_number(f"the centre of {name}", pair[0], lowest, 1e12, above=True)
            require_number(f"the spread of {name}", pair[1], 1e-6, 1e12)
        for field in fields(self)[2:]:
            highest = {"chart": 1, "correlation": 0.999}.get(field.name, 5)
            require_number(field.name, getattr(self, field.name), 0, highest)
