"""The plain ways of doing the job, to measure against."""

import logging
import time

import numpy as np
import pandas as pd

import bmimap_bayes as bm


def algorithm_4_loop(arms: pd.DataFrame, charts: str) -> float:
    """Run Algorithm 4 step by step in NumPy, and return the seconds for each arm."""
    random = np.random.default_rng(0)
    tables = {name: bm.get_chart(name, charts) for name in set(arms["chart"])}
    start = time.perf_counter()
    for arm in arms.itertuples():
        chart = tables[arm.chart]
        ages = random.normal(12 * arm.age_mean + arm.followup_months, 12 * arm.age_sd, 1000)
        male = random.random(1000) < arm.prop_male
        nearest = np.abs(chart.boys[0] - ages[:, None]).argmin(axis=1)
        power, median, variation = np.where(male, chart.boys[1:, nearest], chart.girls[1:, nearest])
        pole = np.where(power < 0, -1 / (power * variation), np.inf)
        z, m_z, s_z = random.standard_normal(1000), 0.0, 1.0
        for _ in range(5000):
            z = np.where(z >= pole, 0.99 * pole, z)
            bmi = median * (1 + power * variation * z) ** (1 / power)
            gaps = np.array([arm.mean - bmi.mean(), arm.sd - bmi.std(ddof=1)])
            move_m, move_s = 0.01 * np.sign(gaps) * (np.abs(gaps) > 0.1)
            if not (move_m or move_s):
                break
            z = (1 + move_s / s_z) * (z - m_z) + m_z + move_m
            m_z, s_z = m_z + move_m, s_z + move_s
    return (time.perf_counter() - start) / len(arms)


def sample_each_arm(arms: pd.DataFrame, charts: str) -> float:
    """Build, compile and sample a model for each arm, and return the seconds for each."""
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.ERROR)
    seconds = []
    for row in range(len(arms)):
        start = time.perf_counter()
        with bm.build_model(arms.iloc[[row]], charts=charts):
            pm.sample(1000, tune=1000, chains=4, cores=2, random_seed=0, progressbar=False)
        seconds.append(time.perf_counter() - start)
    return float(np.mean(seconds[1:]))  # the first fills the compiler's cache
