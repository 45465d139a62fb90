"""The mapping model of some rows, as arrays and the equations between them.

The importance engine runs these lines on NumPy arrays, and `graph.py` on PyMC's variables.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bmimap_bayes.bayes.model.distributions import Distribution
from bmimap_bayes.bayes.model.inverse import Step, newton_step
from bmimap_bayes.bayes.model.noise import Pair, PairedNoise
from bmimap_bayes.bayes.model.unknowns import Unknown
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor, backend
from bmimap_bayes.methods.batch import Batch
from bmimap_bayes.methods.forward import expected_figures, summary_of

Settings = Mapping[str, Tensor]
SHORT_STEP = 0.02  # a Newton step this short leaves an error of about its square
_MOST_STEPS = 10
_CHUNK = 48  # Newton steps whose quadrature nodes stay in the processor's cache
_NARROWEST = np.log(0.1)  # of the latent SD at the start: below it, the last step is extrapolated
_FLOOR = 0.05  # of z's usual variance: the least that the shortcut gives
_MOST_TILT = 5.0  # of the shortcut's log Jacobian, whose slope has no bound near an edge
_WALL = 0.01  # the softness of the edge of the settings under which the figures are possible


class Shortcut(NamedTuple):
    """The map's slopes at the known solution, which stand for its slopes nearby."""

    variance: Tensor  # of z there
    of_mean: Pair  # d z's mean / d figures
    of_variance: Pair
    of_log_jacobian: Settings  # of the mean and variance, by setting

    def take(self, rows: Array) -> "Shortcut":
        """Keep some of the rows."""
        return Shortcut(
            self.variance[rows],
            (self.of_mean[0][rows], self.of_mean[1][rows]),
            (self.of_variance[0][rows], self.of_variance[1][rows]),
            {name: each[rows] for name, each in self.of_log_jacobian.items()},
        )


@dataclass(frozen=True)
class RowMap:
    """The forward map of rows that share a link, and where Newton's method starts on it.

    The trial's unknowns act through each row's *settings*. ``trend`` is the drift with age.
    ``NAME_mean`` is added to a covariate's mean, or to the log odds of a share, and ``NAME_sd`` to
    the log of its SD. ``mean`` and ``log_sd`` are added to the figures.
    """

    batch: Batch  # the covariates as reported
    settings: Settings  # at which the rows were solved
    latent: Pair  # the mean and log SD of that solution, before truncation
    latent_slopes: Mapping[str, Pair]  # by setting
    shortcut: Shortcut | None = None

    @property
    def runs_in_numpy(self) -> bool:
        """Whether a graph must call the map as one NumPy operation."""
        return not self.batch.link.takes_tensors

    def take(self, rows: Array) -> "RowMap":
        """Keep some of the rows."""
        return RowMap(
            self.batch.take(rows),
            {name: each[rows] for name, each in self.settings.items()},
            (self.latent[0][rows], self.latent[1][rows]),
            {name: (each[0][rows], each[1][rows]) for name, each in self.latent_slopes.items()},
            self.shortcut and self.shortcut.take(rows),
        )

    def forward(self, z: Pair, settings: Settings) -> list[Tensor]:
        """Return the mean and log SD that a bounded normal with this mean and log SD gives."""
        link = self.batch.link
        mean, log_sd = expected_figures(shifted(self.batch, settings), *z)
        if "mean" in settings:
            mean = link.bounded(link.unbounded(mean) + settings["mean"])
        return [mean, log_sd + settings.get("log_sd", 0)]

    def inverse(self, figures: Pair, settings: Settings, steps: int | None = None) -> Step:
        """Undo `forward`, in so many Newton steps or else until the last is short."""
        batch, link = shifted(self.batch, settings), self.batch.link
        wanted, latent = self._wanted(figures, settings), self._start(settings)

        def summary_at(location: Tensor, log_scale: Tensor) -> list[Tensor]:
            mean, *rest = summary_of(batch, location, log_scale)
            return [link.unbounded(mean), *rest]

        for _ in range(steps or _MOST_STEPS):
            step = newton_step(summary_at, latent, wanted, self.latent[1] + _NARROWEST)
            latent = step.latent
            if steps is None and not (step.length > SHORT_STEP).any():
                break
        return step

    def inverse_nearby(self, figures: Pair, settings: Settings) -> Step:
        """Undo `forward` by one step along the shortcut's slopes, at a third of the cost.

        The Jacobian is found up to a constant factor.
        """
        assert self.shortcut is not None
        batch, wanted = shifted(self.batch, settings), self._wanted(figures, settings)
        latent = self._start(settings)
        figure, log_spread, mean, log_sd = summary_of(batch, *latent)
        xp, (_, of_mean, of_variance, of_log_jacobian) = backend(figure), self.shortcut
        gap = wanted[0] - batch.link.unbounded(figure)
        spread_gap = xp.expm1(2 * (wanted[1] - log_spread)) / 2  # in variances, as Newton's steps
        growth = of_variance[0] * gap + of_variance[1] * spread_gap
        tilt = sum(
            (settings[name] * each for name, each in of_log_jacobian.items() if name in settings),
            0 * mean,
        )
        return Step(
            latent,
            mean + of_mean[0] * gap + of_mean[1] * spread_gap,
            xp.exp(2 * log_sd) + growth,
            xp.exp(2 * latent[1]) + growth,
            xp.exp(xp.clip(tilt, -_MOST_TILT, _MOST_TILT)),
            np.zeros(1),
        )

    def solution(
        self, figures: Pair, settings: Settings, steps: int, *, guarded: bool
    ) -> list[Tensor]:
        """Return z's mean, its log SD and the log Jacobian, which are finite under any settings.

        With no steps it takes the shortcut. If ``guarded``, the Jacobian plunges where the
        figures are impossible.
        """
        step = (
            self.inverse(figures, settings, steps)
            if steps
            else self.inverse_nearby(figures, settings)
        )
        xp, usual = backend(step.mean), backend(self.latent[1]).exp(2 * self.latent[1])
        floor = _FLOOR * self.shortcut.variance if self.shortcut else usual / 1000
        log_sd = xp.log(floor * (1 + xp.softplus(step.variance / floor - 1))) / 2
        log_jacobian = xp.log(step.jacobian) - 2 * log_sd
        if guarded:
            miss = xp.minimum(step.latent_variance / usual, 0) ** 2
            miss = miss + xp.maximum(step.length - 5 * SHORT_STEP, 0) ** 2
            log_jacobian = log_jacobian - miss / (2 * _WALL**2)
        return [step.mean, log_sd, log_jacobian]

    def inverse_of_many(self, settings: Settings, count: int, steps: int | None = None) -> Array:
        """Solve the reported figures under ``count`` settings, each of shape (count, rows).

        Returns the fields of `Step` but the first, (5, count, rows).
        """

        def solve(part: RowMap, moved: Settings) -> Sequence[Array]:
            return part.inverse((part.batch.mean, np.log(part.batch.sd)), moved, steps)[1:]

        return self.in_chunks(solve, settings, count)

    def in_chunks(
        self,
        function: Callable[["RowMap", Settings], Sequence[Array]],
        inputs: Settings,
        count: int,
        size: int = _CHUNK,
    ) -> Array:
        """Call a function of rows and their inputs on ``count`` copies, a few at a time."""
        rows = np.tile(np.arange(len(self.batch)), count)
        flat = {name: each.ravel() for name, each in inputs.items()}
        with np.errstate(all="ignore"):
            parts = [
                function(self.take(rows[part]), {name: each[part] for name, each in flat.items()})
                for start in range(0, len(rows), size)
                for part in [slice(start, start + size)]
            ]
        return np.concatenate(parts, axis=1).reshape(-1, count, len(self.batch))

    def _wanted(self, figures: Pair, settings: Settings) -> Pair:
        mean = self.batch.link.unbounded(figures[0])
        return mean - settings.get("mean", 0), figures[1] - settings.get("log_sd", 0)

    def _start(self, settings: Settings) -> Pair:
        """Follow the slopes from the known solution, but not far."""
        moves = {
            name: settings[name] - self.settings[name]
            for name in self.latent_slopes
            if name in settings
        }
        if not moves:
            return self.latent
        if "log_sd" in moves:  # the latent variance follows the figures' variance, not its log
            moves["log_sd"] = -backend(moves["log_sd"]).expm1(-2 * moves["log_sd"]) / 2
        location, log_scale = (
            sum(move * self.latent_slopes[name][k] for name, move in moves.items())
            for k in range(2)
        )
        xp = backend(location)
        scale = xp.exp(self.latent[1])
        return (
            self.latent[0] + xp.clip(location, -2 * scale, 2 * scale),
            self.latent[1] + xp.log(xp.clip(1 + 2 * log_scale, 0.1, 10)) / 2,
        )


@dataclass(frozen=True)
class MappingModel:
    """Priors, errors and figures, with rows on the last axis."""

    maps: tuple[RowMap, ...]  # one for each link
    members: tuple[Tensor, ...]  # which rows each map holds
    reported: Tensor  # (mean, log SD) x rows
    m_z: Distribution
    s_z: Distribution
    unknowns: Mapping[str, Unknown]
    sampling_error: PairedNoise  # of the mean in units of s_z
    mapping_error: PairedNoise  # from the children's arrangement, and from rounding
    newton_steps: int = 2  # that a graph takes; with 0 it takes each map's shortcut
    guards_edge: bool = True  # whether a graph rules out settings under which no children fit

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self.reported.shape[1]

    def without_unused(self) -> "MappingModel":
        """Leave out the unknowns that move no row."""
        used = {name: each for name, each in self.unknowns.items() if each.loading.any()}
        return replace(self, unknowns=used)

    def log_prior(self, m_z: Array, log_s_z: Array) -> Array:
        """Return the log prior density, less a constant, of draws (rows, draws)."""
        of_mean = self.m_z.log_density(m_z.T, of_logs=False)
        return (of_mean + self.s_z.log_density(log_s_z.T, of_logs=True)).sum(axis=1)

    def by_link(self, function: Callable[..., Sequence[Tensor]], *columns: Tensor) -> list[Tensor]:
        """Call a function of each map and its rows of the columns, and join the results."""
        if isinstance(first := self.members[0], slice):  # the other rows only fill out a graph
            real = backend(*columns).stack(columns)[:, first]
            found = function(self.maps[0], *(real[index] for index in range(len(columns))))
            return [columns[0].zeros_like()[first].set(each) for each in found]
        if len(self.maps) == 1:
            return list(function(self.maps[0], *columns))
        parts = [
            function(each, *(column[rows] for column in columns))
            for each, rows in zip(self.maps, self.members, strict=True)
        ]
        order = np.argsort(np.concatenate(self.members))
        xp = backend(*(each for part in parts for each in part))
        return [xp.concatenate(each)[order] for each in zip(*parts, strict=True)]


def settings_of(unknowns: Mapping[str, Unknown], values: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add up how the trials' unknowns, (..., trials), move each row's settings, (..., rows)."""
    settings: dict[str, Tensor] = {}
    for name, unknown in unknowns.items():
        shift = unknown.distance(values[name])[..., unknown.trial_of] * unknown.loading
        settings[unknown.setting] = settings.get(unknown.setting, 0) + shift
    return settings


def shifted(batch: Batch, settings: Settings) -> Batch:
    """Move the rows' covariates from what was reported."""
    covariates = {}
    for name, spread in batch.covariates.items():
        mean, sd = spread.mean, spread.sd
        if (shift := settings.get(f"{name}_mean")) is not None and spread.kind == "binary":
            odds = mean * backend(shift).exp(shift)
            mean = odds / (odds + (1 - mean))
        elif shift is not None:
            mean = mean + shift
        if (shift := settings.get(f"{name}_sd")) is not None:
            sd = sd * backend(shift).exp(shift)
        covariates[name] = replace(spread, mean=mean, sd=sd)
    trend = settings.get("trend") if "age" in covariates else None
    return replace(batch, covariates=covariates, trend=trend)
