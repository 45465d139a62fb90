"""What has been released. Names may be added to these lists, and never taken off."""

import inspect
import subprocess
import sys

import pytest

import bmimap_bayes as bm
from sheets import frame

NAMES = """
    ArmTable Chart Contrasts Covariate Discrepancy Fit InputError MethodSettings Nma NmaPriors Paper
    Priors Relation Validation __version__ build_model calibrate demo export fit fit_arm from_zbmi
    get_chart list_charts load_fit make_contrasts map_arm map_arms nma read_arms simulate_review
    validate write_report write_template
""".split()  # noqa: SIM905
SUMMARY_COLUMNS = """
    z_mean z_mean_lower z_mean_upper z_sd z_sd_lower z_sd_upper m_z m_z_lower m_z_upper
    s_z s_z_lower s_z_upper analytical_mean analytical_sd sampling_mean sampling_sd
    optimization_mean optimization_sd optimization_converged quadrature_mean quadrature_sd
    naive_mean naive_sd paper_outside share_chart share_age share_sex share_rounding share_shape
    share_reporting engine r_hat ess divergences pareto_k status note
""".split()  # noqa: SIM905


def test_the_names_are_exactly_these():
    assert sorted(bm.__all__) == NAMES


@pytest.mark.parametrize("name", [name for name in NAMES if name[0].islower()])
def test_a_function_documents_each_argument(name):
    function = getattr(bm, name)
    assert all(each in function.__doc__ for each in inspect.signature(function).parameters)


def test_the_summarys_columns_are_exactly_these():
    assert list(bm.fit(frame()).summary.columns) == [*frame().columns, *SUMMARY_COLUMNS]


def test_importing_the_package_loads_nothing_heavy():
    check = "import sys, bmimap_bayes; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "False"
