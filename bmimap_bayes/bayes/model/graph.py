"""The mapping model in PyMC. docs/model.md has the same equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.model import graph_map
from bmimap_bayes.bayes.model.distributions import Distribution, Given
from bmimap_bayes.bayes.model.equations import MappingModel, Settings, settings_of
from bmimap_bayes.bayes.model.noise import Pair, PairedNoise
from bmimap_bayes.common.backend import Tensor

with quietly():
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.distributions.shape_utils import change_dist_size

_NOISE_SIGNATURE = "(p,r),(p,r),(p,r),(w,w),(w,w)"


@dataclass(frozen=True)
class Labels:
    """The model's coordinates, and each unknown's dimension. A model may have none."""

    coords: Mapping[str, Sequence[object]] = field(default_factory=dict)
    dimension_of: Mapping[str, str] = field(default_factory=dict)

    def dims(self, *names: str) -> tuple[str, ...] | None:
        """Return these dimensions, if the model has any."""
        return tuple(self.dimension_of.get(each, each) for each in names) if self.coords else None


def pymc_model(
    model: MappingModel, labels: Labels, discrepancy: Callable[[Pair], Pair] | None = None
) -> Any:
    """Pose the rows as a ``pm.Model``. ``discrepancy`` adds its own variables when called."""
    row, pairs = labels.dims("row"), labels.dims("moment", "row")
    mapped = "mapped_" if discrepancy else ""
    with pm.Model(coords=labels.coords) as posed:
        # The population that each row's children came from.
        m_z = _prior(f"{mapped}m_z", model.m_z, row)
        s_z = _prior(f"{mapped}s_z", model.s_z, row)

        # Its own n children are a sample: their mean and log SD of z.
        own = _sampled("own", m_z, s_z, model.sampling_error, pairs)

        # Each trial's age_mean, age_sd, prop_male and age_trend, and anything else it left open.
        unknowns = {
            name: _prior(name, unknown.prior, labels.dims(name))
            for name, unknown in model.unknowns.items()
        }

        # Those children, less the errors from their shape and from rounding, are a bounded
        # normal. The chart's LMS formula takes that to the reported mean and log SD.
        _reported("reported", own, settings_of(model.unknowns, unknowns), model, pairs)

        # True zBMI differs from the mapped by the discrepancy, on which no figure bears.
        z_mean, z_sd = own[0], pt.exp(own[1])
        if discrepancy:
            shift, log_ratio = discrepancy((own[0], own[1]))
            pm.Deterministic("m_z", m_z + shift, dims=row)
            pm.Deterministic("s_z", s_z * pt.exp(log_ratio), dims=row)
            z_mean, z_sd = z_mean + shift, z_sd * pt.exp(log_ratio)
        pm.Deterministic("z_mean", z_mean, dims=row)
        pm.Deterministic("z_sd", z_sd, dims=row)
    return posed


def _prior(name: str, prior: Distribution, dims: tuple[str, ...] | None) -> Tensor:
    if isinstance(prior, Given):
        return pm.modelcontext(None).register_rv(_given(prior), name, dims=dims)
    centre, spread, lower, upper = prior.centre, prior.spread, prior.lower, prior.upper
    if not prior.is_bounded:
        return (pm.LogNormal if prior.in_logs else pm.Normal)(name, centre, spread, dims=dims)
    if prior.in_logs:
        whole = pm.LogNormal.dist(centre, spread)
        return pm.Truncated(name, whole, pt.exp(lower), pt.exp(upper), dims=dims)
    return pm.TruncatedNormal(name, centre, spread, lower=lower, upper=upper, dims=dims)


def _given(prior: Given) -> Tensor:
    """Use the user's own distribution where PyMC can cut it as needed, and else its table."""
    density, size = prior.density, pt.as_tensor(prior.lower).shape
    if density.distribution is not None:
        if not prior.is_cut:
            return change_dist_size(density.distribution, size)
        try:
            pm.logcdf(density.distribution, prior.lower)
            return pm.Truncated.dist(density.distribution, prior.lower, prior.upper, shape=size)
        except NotImplementedError:
            pass
    ends = [pt.as_tensor(end).eval(mode="FAST_COMPILE") for end in (prior.lower, prior.upper)]
    values = np.unique(density.values.clip(ends[0].min(), ends[1].max()))
    log_density = np.interp(values, density.values, density.log_density)
    return pm.Interpolated.dist(
        values, np.exp(log_density - log_density.max()) + 1e-300, shape=size
    )


def _sampled(name: str, m_z: Tensor, s_z: Tensor, error: PairedNoise, dims: Any) -> Tensor:
    """Add (m_z + s_z x the mean's error, log s_z + the log SD's)."""

    def draw(m_z: Tensor, s_z: Tensor, *rest: Tensor) -> Tensor:
        mean, log_sd = _errors(rest)
        return pt.stack([m_z + s_z * mean, pt.log(s_z) + log_sd])

    def log_density(own: Tensor, m_z: Tensor, s_z: Tensor, *noise: Tensor) -> Tensor:
        errors = (own[0] - m_z) / s_z, own[1] - pt.log(s_z)
        return PairedNoise(*noise).log_density(errors) - pt.log(s_z).sum()

    return pm.CustomDist(
        name,
        m_z,
        s_z,
        *error,
        class_name="SampleOfChildren",
        dist=draw,
        logp=log_density,
        support_point=lambda _rv, _size, m_z, s_z, *_: pt.stack([m_z, pt.log(s_z)]),
        signature=f"(r),(r),{_NOISE_SIGNATURE}->(p,r)",
        dims=dims,
    )


def _reported(name: str, own: Tensor, settings: Settings, model: MappingModel, dims: Any) -> Tensor:
    """Observe forward map(own - mapping error), whose density is by a change of variables."""
    count = len(settings)

    def draw(own: Tensor, *rest: Tensor) -> Tensor:
        mean, log_sd = _errors(rest[count:])
        moved = dict(zip(settings, rest, strict=False))
        return pt.stack(graph_map.forward(model, (own[0] - mean, own[1] - log_sd), moved))

    def log_density(figures: Tensor, own: Tensor, *rest: Tensor) -> Tensor:
        moved, pair = dict(zip(settings, rest, strict=False)), (figures[0], figures[1])
        mean, log_sd, log_jacobian = graph_map.inverse(model, pair, moved)
        errors = own[0] - mean, own[1] - log_sd
        return PairedNoise(*rest[count:]).log_density(errors) + log_jacobian.sum()

    return pm.CustomDist(
        name,
        own,
        *settings.values(),
        *model.mapping_error,
        class_name="ForwardMap",
        # A model whose arrays are replaceable data serves NUTS alone, and simulates nothing.
        dist=draw if isinstance(model.reported, np.ndarray) else None,
        logp=log_density,
        support_point=lambda *_: pt.as_tensor(model.reported),
        signature=f"(p,r),{'(r),' * count}{_NOISE_SIGNATURE}->(p,r)",
        dims=dims,
        observed=model.reported,
    )


def _errors(parameters: Sequence[Tensor]) -> Pair:
    noise = PairedNoise(*parameters[:-1])  # PyMC passes a size last
    return noise.draw(pm.Normal.dist(shape=(noise.root.shape[-1],)))
