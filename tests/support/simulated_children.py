"""Arms of children simulated one by one, sharing no code with the forward map or the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import bmimap_bayes as bm
from bmimap_bayes.bayes.fit.many_arms import fit_with
from bmimap_bayes.bayes.fit.options import FitOptions

CEILING = 3  # times the median BMI
TIGHT = bm.Priors(m_z=(0.5, 0.5), s_z=(0.9, 0.2), age_trend=0.02)
WIDE = replace(TIGHT, age_mean=1.0, age_sd=0.3, prop_male=0.15, age_trend=0.05)


def z_ceiling(chart, age, male):
    return chart.z(CEILING * chart.bmi(0, age, male), age, male)


def latent_normal(m_z, s_z, ceilings, drift=0):
    """Find the normal that has this mean and SD once it is truncated at the children's ceilings."""
    location, scale = m_z, s_z
    for _ in range(300):
        top = (ceilings - location - drift) / scale
        ratio = np.exp(stats.norm._logpdf(top) - stats.norm._logcdf(top))
        means = location + drift - scale * ratio
        sd = np.sqrt(np.mean(scale**2 * (1 - top * ratio - ratio**2)) + means.var())
        if abs(means.mean() - m_z) + abs(sd - s_z) < 1e-5:
            return location, scale
        location, scale = location + m_z - means.mean(), scale * s_z / sd
    return None


def truncated_z(random, location, scale, ceilings):
    location = location + np.zeros(ceilings.size)
    z = random.normal(location, scale)
    while (over := z > ceilings).any():
        z[over] = random.normal(location[over], scale)
    return z


def ages_at(scores, mean, sd, chart):
    low, high = stats.norm._cdf((np.array(chart.age_range) - mean) / sd)
    return mean + sd * stats.norm._ppf(low + (high - low) * stats.norm._cdf(scores))


def simulate_trial(random, name, scale, n, arms, priors):
    """Draw the ages, the sex mix and the populations from the priors, and report the trial."""
    chart = bm.get_chart(random.choice(["cdc", "who", "iotf"]))
    trial = {
        "study": name, "scale": scale, "n": n, "chart": chart.name,
        "age_mean": random.uniform(6.5, 12.5), "age_sd": random.uniform(0.3, 1.1), "prop_male": 0.5,
    }  # fmt: skip
    age_mean = random.normal(trial["age_mean"], priors.age_mean)
    age_sd = trial["age_sd"] * random.lognormal(0, priors.age_sd)
    boys, trend = random.normal(0.5, priors.prop_male), random.normal(0, priors.age_trend)
    ages = ages_at(stats.zscore(random.normal(size=(arms, n)), None, 1), age_mean, age_sd, chart)
    male = (random.permutation(arms * n) + random.random() < boys * arms * n).reshape(arms, n)
    grid = ages_at(
        stats.zscore(stats.norm._ppf((np.arange(20) + 0.5) / 20)), age_mean, age_sd, chart
    )
    ceilings = z_ceiling(chart, grid, np.arange(10)[:, None] + 0.5 < 10 * boys)
    drift = trend * (grid - grid.mean())
    for arm in range(arms):
        latent = None
        while latent is None:  # on CDC, about one draw in 200 has no room under the ceiling
            m_z = random.normal(*priors.m_z)
            s_z = priors.s_z[0] * random.lognormal(0, priors.s_z[1])
            latent = latent_normal(m_z, s_z, ceilings, drift) if scale == "bmi" else (m_z, s_z)
        if scale == "bmi":
            location = latent[0] + trend * (ages[arm] - grid.mean())
            z = truncated_z(random, location, latent[1], z_ceiling(chart, ages[arm], male[arm]))
            values, decimals = chart.bmi(z, ages[arm], male[arm]), 2
        else:
            z = random.normal(*latent, n)
            values, decimals = 100 * stats.norm.cdf(z), 1
        yield trial | {
            "arm": f"arm {arm}",
            "mean": values.mean().round(decimals), "sd": values.std(ddof=1).round(decimals),
            "true_m_z": m_z, "true_s_z": s_z, "true_z_mean": z.mean(), "true_z_sd": z.std(ddof=1),
            "true_age_mean": age_mean, "true_age_sd": age_sd,
        }  # fmt: skip


def simulate_arms(seed, scale, n, trials, arms, priors):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        row
        for trial in range(trials)
        for row in simulate_trial(random, f"trial {trial}", scale, n, arms, priors)
    )


def ranks(arms, priors, engine="importance", draws=400):
    """Return where the truth ranks among each posterior's draws, as a share."""
    options = {"engine": engine, "discrepancy": "none", "priors": priors, "draws": draws}
    result = fit_with(arms, FitOptions.of(options), point_estimates=False)
    is_fitted, posterior = (result.summary["status"] != "failed").to_numpy(), result.posterior
    posterior = posterior.isel(row=is_fitted)
    names = ["z_mean", "z_sd", "m_z", "s_z"]
    names += ["age_mean", "age_sd"] if "age_mean" in posterior else []
    below = {
        name: (posterior[name] < arms[f"true_{name}"].to_numpy()[is_fitted]).sum(["chain", "draw"])
        for name in names
    }
    return (pd.DataFrame(below) + 0.5) / (draws + 1)
