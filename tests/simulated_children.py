"""Arms of children simulated one by one, sharing no code with the forward map or the model."""

import numpy as np
import pandas as pd
from scipy import stats

import bmimap_bayes as bm

CEILING = 3  # times the median BMI
PRIORS = bm.Priors(m_z=(0.5, 0.5), s_z=(0.9, 0.2))


def z_ceiling(chart, age, male):
    return chart.z(CEILING * chart.bmi(0, age, male), age, male)


def latent_normal(m_z, s_z, ceilings):
    """Find the normal that has this mean and SD once it is truncated at the children's ceilings."""
    location, scale = m_z, s_z
    for _ in range(300):
        top = (ceilings - location) / scale
        ratio = np.exp(stats.norm._logpdf(top) - stats.norm._logcdf(top))
        means = location - scale * ratio
        sd = np.sqrt(np.mean(scale**2 * (1 - top * ratio - ratio**2)) + means.var())
        if abs(means.mean() - m_z) + abs(sd - s_z) < 1e-5:
            return location, scale
        location, scale = location + m_z - means.mean(), scale * s_z / sd
    return None


def truncated_z(random, location, scale, ceilings):
    z = random.normal(location, scale, ceilings.size)
    while (over := z > ceilings).any():
        z[over] = random.normal(location, scale, over.sum())
    return z


def simulate_trial(random, name, scale, n, arms):
    """Draw each arm's population from PRIORS, and report the trial as a paper would."""
    chart = bm.get_chart(random.choice(["cdc", "who", "iotf"]))
    age_mean, age_sd = random.uniform(8, 12.5), random.uniform(0.3, 1.1)
    ages = random.normal(age_mean, age_sd, (arms, n))
    male = random.random((arms, n)) < 0.5
    grid = age_mean + age_sd * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    ceilings = z_ceiling(chart, grid, np.array([[True], [False]]))
    trial = {
        "study": name, "scale": scale, "n": n, "chart": chart.name,
        "age_mean": ages.mean() + random.normal(0, PRIORS.age_mean),
        "age_sd": ages.std(ddof=1) * random.lognormal(0, PRIORS.age_sd),
        "prop_male": np.clip(male.mean() + random.normal(0, PRIORS.prop_male), 0, 1),
    }  # fmt: skip
    for arm in range(arms):
        latent = None
        while latent is None:  # on CDC, about one draw in 200 has no room under the ceiling
            m_z = random.normal(*PRIORS.m_z)
            s_z = PRIORS.s_z[0] * random.lognormal(0, PRIORS.s_z[1])
            latent = latent_normal(m_z, s_z, ceilings) if scale == "bmi" else (m_z, s_z)
        if scale == "bmi":
            z = truncated_z(random, *latent, z_ceiling(chart, ages[arm], male[arm]))
            values, decimals = chart.bmi(z, ages[arm], male[arm]), 2
        else:
            z = random.normal(*latent, n)
            values, decimals = 100 * stats.norm.cdf(z), 1
        yield trial | {
            "arm": f"arm {arm}",
            "mean": values.mean().round(decimals), "sd": values.std(ddof=1).round(decimals),
            "true_m_z": m_z, "true_s_z": s_z, "true_z_mean": z.mean(), "true_z_sd": z.std(ddof=1),
        }  # fmt: skip


def simulate_arms(seed, scale, n, trials, arms):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        row
        for trial in range(trials)
        for row in simulate_trial(random, f"trial {trial}", scale, n, arms)
    )


def ranks(arms, engine, draws=400):
    """Return where the truth ranks among each posterior's draws, as a share."""
    result = bm.fit(arms, engine=engine, discrepancy="none", priors=PRIORS, draws=draws)
    below = {
        name: (values < arms[f"true_{name}"].to_numpy()).sum(["chain", "draw"]).to_numpy()
        for name, values in result.posterior.items()
    }
    return ((pd.DataFrame(below) + 0.5) / (draws + 1))[result.summary["status"] != "failed"]
