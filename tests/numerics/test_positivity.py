import numpy as np

from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.positivity import cholesky, is_positive_definite, is_positive_on_graph


def test_no_singular_matrix_is_positive_though_choleskys_method_often_runs_through():
    factors = np.random.default_rng(0).integers(-999, 999, (300, 5, 4)).astype(float)
    singular = factors @ factors.swapaxes(1, 2)
    assert np.isfinite(cholesky(singular)).all(axis=(1, 2)).sum() > 50
    assert not is_positive_definite(singular).any()
    assert is_positive_definite(singular + 1e-5 * np.eye(5)).all()


def test_an_enclosure_is_positive_only_if_all_its_members_are():
    def is_proven(above, below):
        return is_positive_definite(Enclosure(np.array([[1, 0.5], [0.5, 1]]), np.array([[0, above], [below, 0]])))

    assert is_proven(0.49, 0.49)
    assert not any([is_proven(0.5, 0.5), is_proven(0.5, 0), is_proven(0, 0.5)])


def test_units_do_not_matter_and_what_is_no_number_is_not_positive():
    units = np.array([1e-100, 1, 1e100])
    assert is_positive_definite((np.ones((3, 3)) + np.eye(3)) * np.outer(units, units))
    assert not is_positive_definite(np.array([[[np.nan]], [[np.inf]], [[0.0]], [[-1.0]]])).any()


def test_a_form_on_a_graph_decides_a_gain():
    response = np.array([[3.0, 4.0]])
    forms = [np.diag([-1 / level**2, 1, 1]) for level in (5 + 1e-9, 5, 5 - 1e-9)]
    assert [is_positive_on_graph(response, form) for form in forms] == [True, False, False]
    assert not is_positive_on_graph(Enclosure(response, np.full((1, 2), 1e-6)), forms[0])


def test_a_large_form_is_decided_however_near_its_level_is_to_the_gain():
    response = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0] * np.linspace(1, 2, 30)
    levels = 2 * (1 + np.array([0.1, 1e-10, -1e-10, -0.1]))
    forms = [np.diag(np.repeat([-1 / level**2, 1], 30)) for level in levels]
    assert [is_positive_on_graph(response, form) for form in forms] == [True, True, False, False]
