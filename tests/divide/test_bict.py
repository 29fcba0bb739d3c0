import numpy as np
import pytest

from dcsr_core import InputError, SplitKind, bict, detect_structure

BOX = dict.fromkeys("uvw", (-3, 3))
SQUARE = {"x": (1, 3), "y": (1, 3)}


def toy(u, v, w):
    return 0.8 + 0.6 * (u**2 + np.cos(u)) * np.sin(v + w) * (v - w)


@pytest.mark.parametrize("sampling", ["lhs", "orthogonal"])
@pytest.mark.parametrize("correlation", ["pearson", "spearman", "kendall"])
def test_the_papers_example_separates_with_its_offset(sampling, correlation):
    result = bict(toy, BOX, "u", sampling=sampling, correlation=correlation, random_state=0)
    assert result.separable and result.kind is SplitKind.PRODUCT
    assert result.offset == pytest.approx(0.8, abs=1e-9)
    assert (result.block, result.rest) == (("u",), ("v", "w"))
    for test in (result.first, result.second):
        assert abs(test.correlation) == pytest.approx(1) and test.residual < 1e-12


def test_a_variable_inside_a_group_does_not_separate():
    result = bict(toy, BOX, "v", random_state=0)
    assert not result and result.kind is None and result.first.residual > 1e-3


def test_a_sum_is_told_from_a_product():
    assert bict(lambda x, y: x**2 + np.log(y), SQUARE, "x", random_state=0).kind is SplitKind.SUM


def test_rank_correlations_pass_a_monotone_relation_but_the_rebuild_does_not():
    result = bict(lambda x, y: np.log(x + y), SQUARE, "x", correlation="spearman", random_state=0)
    assert result.first.passed and result.second.passed and not result.separable


def test_one_test_is_not_enough():
    result = bict(lambda x, y: np.sin(x) * y + y**3, SQUARE, "x", random_state=0)
    assert result.first.passed and not result.second.passed and not result.separable


def test_given_anchors_are_used_and_a_sign_change_gives_minus_one():
    bounds = {"x": (1, 3), "y": (-2, 2)}
    result = bict(lambda x, y: np.exp(x) * y, bounds, "x", anchors=[{"y": -1}, {"y": 2}], random_state=0)
    assert result.first.anchors.tolist() == [[-1], [2]]
    np.testing.assert_allclose(result.first.values[1], 2 * np.exp(result.first.points[:, 0]))
    assert result.first.correlation == pytest.approx(-1) and result.separable


def test_tables():
    rng = np.random.default_rng(0)
    grid = np.array(np.meshgrid(*[np.linspace(1, 3, 7)] * 2)).reshape(2, -1).T
    for X in (grid, rng.uniform(1, 3, (300, 2))):
        assert bict(X, X[:, 0] ** 2 * np.sin(X[:, 1]), "x0", random_state=0)
        assert not bict(X, np.sin(X[:, 0] * X[:, 1]), "x0", random_state=0)


@pytest.mark.parametrize(
    ("block", "keywords", "message"),
    [
        ("uu", {}, "did you mean 'u'"),
        (["u", "v", "w"], {}, "not all"),
        ("u", {"correlation": "person"}, "did you mean 'pearson'"),
        ("u", {"anchors": {"v": 9}}, "must lie between"),
    ],
)
def test_bad_input(block, keywords, message):
    with pytest.raises(InputError, match=message):
        bict(toy, BOX, block, **keywords)


def test_a_constant_target_is_refused():
    with pytest.raises(InputError, match="constant"):
        bict(np.random.default_rng(0).random((40, 2)), np.zeros(40), "x0")


def test_a_fit_and_the_public_test_share_their_verdict(monkeypatch):
    def verdicts():
        structure = detect_structure(toy, BOX, divide="paper", random_state=0)
        return structure.separable, bict(toy, BOX, "u", random_state=0).separable

    assert verdicts() == (True, True)
    monkeypatch.setattr("dcsr_core.divide.crossing.Crossing.multiplies", lambda *_, **__: False)
    assert verdicts() == (False, False)
