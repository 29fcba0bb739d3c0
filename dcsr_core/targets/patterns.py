"""Is it noise? The one test of whether residuals are only noise, or still hold something to find.

Each kind of pattern gives a Bayes factor against independent noise. Under noise a Bayes factor has mean 1,
and so has an average of them, however they depend on each other; by Markov's inequality it then exceeds B
less than once in B tables of any size (an e-value: Vovk and Wang 2021). The kinds are:

- a smooth function of the inputs: a Gaussian process against white noise, by the restricted likelihood
  (Patterson and Thompson 1971), which has power from six rows;
- a trend along one column, or in the product of two: a smooth test on cosines of the ranks (Neyman 1937);
- near rows that agree, so that the differences between repeats or neighbours show less noise than the
  residuals do (von Neumann 1941).

Error bars add a chi-square test. A term that varies too fast for the rows leaves no such pattern, but it
leaves residuals with a distribution that noise does not have; see `_shape`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.special import chdtr, chdtrc, ndtri

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.neighbours import KERNEL_ROWS, LEVEL, SIGNAL_TO_NOISE, Neighbours
from dcsr_core.targets.noise import FEWEST_ROWS, estimate_noise
from dcsr_core.targets.rows import Rows

_MOST_ROWS = 2000
# Jeffreys's Bayes factor for strong evidence. Markov's bound is loose: noise reaches it in 1 table of 100.
_STRONG = math.log(10)
_KINDS = 3
_EFFECT = 12.0  # the prior variance of a score that is standard normal under noise
_WIDEST = 30  # for products of two columns
_LEAST_SPARE = 3  # rows beyond the constants, to say anything
UNEXPLAINED = 0.7  # the error at which half the variance is left
FEW_ROWS = 100  # with fewer, the absence of a pattern is weak evidence of noise
MANY_ROWS = 300  # with more, no one row is worth a pole, and a wave that passes for noise may yet be found
_SHAPE_SCORE = 4.0  # standard deviations
_UNIFORM, _UNIFORM_SCATTER = 1.8, 1.15  # its kurtosis, and sqrt(n) times the deviation of a sample's
_NEARLY_UNIFORM = 2.0  # uniform noise, divided by a deviation that is only estimated
_LEAST_CLUSTERING = 0.1  # correlation of neighbours' sizes; the noise model's own coarseness leaves less
_ROUGH, _SMOOTH = 0.15, 0.3  # of the residuals' variance, left in the differences between neighbours
SMALL_ERROR = 2e-3  # below it, a formula is nearly right whatever it leaves


class Left(Enum):
    """What a formula leaves."""

    NOISE = auto()
    PROBABLY_NOISE = auto()  # no pattern, but few rows to show one
    UNKNOWN = auto()  # no pattern, but that is no evidence
    PATTERN = auto()


@dataclass(frozen=True)
class Finding:
    """`reason` is in words, for the verdict."""

    left: Left
    reason: str = ""


def has_pattern(rows: Rows, predicted: Floats, constants: int = 0) -> bool:
    """Whether there is evidence that the residuals are more than noise."""
    return examine(rows, predicted, constants).left is Left.PATTERN


def only_noise_left(rows: Rows, predicted: Floats, constants: int = 0) -> bool:
    """Whether there is good evidence that the residuals are noise, so that a search may stop."""
    return examine(rows, predicted, constants).left is Left.NOISE


def is_rough(rows: Rows, predicted: Floats) -> bool:
    """Whether neighbours' residuals differ about as much as noise would make them."""
    residual = (rows.y - predicted) * np.sqrt(rows.weights) / rows.spread
    return rows.error(predicted) > SMALL_ERROR and _roughness(rows, residual) > _ROUGH


def is_smooth(rows: Rows, predicted: Floats) -> bool:
    """Whether the residuals are mostly a smooth misfit, whatever the few largest do."""
    return _roughness(rows, _normal_scores((rows.y - predicted) * np.sqrt(rows.weights))) < _SMOOTH


def _roughness(rows: Rows, residual: Floats) -> float:
    """The noise variance that neighbours show, over that of the residuals: near 1 for noise, 0 if smooth."""
    near = Neighbours.of(rows.X[:_MOST_ROWS])
    if not len(near.columns):
        return 1.0
    a, b = residual[near.pairs]
    return float(np.sum((a - b) ** 2) / (a @ a + b @ b + 1e-300))


def examine(rows: Rows, predicted: Floats, constants: int = 0, names: Sequence[str] = ()) -> Finding:
    """What is left by a formula with these values and fitted `constants`. `names` are the columns'."""
    if not np.isfinite(predicted).all():
        return Finding(Left.PATTERN, "it is undefined on some rows")
    spare, bars = len(rows) - constants, _chi_square(rows, predicted, constants)
    if bars and bars.left is Left.PATTERN:
        return bars
    rows, predicted = rows.take(slice(_MOST_ROWS)), predicted[:_MOST_ROWS]
    trust = rows.weights if rows.trust is None else rows.trust
    noise = estimate_noise(rows.y, predicted, trust, rows.X, rows.sigma is not None)
    residual = (rows.y - predicted) * np.sqrt(trust) / noise.deviation(predicted, rows.X)
    near = Neighbours.of(rows.X)
    if noise.regime.any():
        return Finding(Left.PATTERN, "some rows that lie together are far off")
    measured = bars is not None  # whether the noise is known apart from the formula
    if len(rows) > _LEAST_SPARE and len(near.columns) and np.ptp(residual) > 0:
        residual[noise.outliers] = 0.0
        dither = _dither(rows.y) * np.sqrt(trust) / noise.deviation(predicted, rows.X)
        if reason := _pattern(residual + dither, predicted, constants, near, names):
            return Finding(Left.PATTERN, reason)
        measured = measured or _repeats_scatter(residual, near)
        if not measured and (odd := _shape(residual, noise.outliers, rows.y, near)):
            return odd
    if bars and spare > 0:
        return bars
    if spare < _LEAST_SPARE:
        return Finding(Left.UNKNOWN, "there are too few rows to test it")
    if not measured and rows.take(~noise.outliers).error(predicted[~noise.outliers]) > UNEXPLAINED:
        return Finding(Left.UNKNOWN, "most of the scatter is left, and may be noise or a missed term")
    if spare < FEWEST_ROWS:
        return Finding(Left.PROBABLY_NOISE, f"{len(rows)} rows are too few to tell a small misfit from noise")
    return Finding(Left.NOISE)


def _dither(y: Floats) -> Floats | float:
    """For counts with many ties, whose residuals follow the formula itself (Dunn and Smyth 1996)."""
    if (y % 1).any() or np.unique(y, return_counts=True)[1].max() < len(y) / 3:
        return 0.0
    return np.random.default_rng(0).uniform(-0.5, 0.5, len(y))


def _chi_square(rows: Rows, predicted: Floats, constants: int) -> Finding | None:
    if rows.sigma is None or rows.trust is None:
        return None
    total, freedom = rows.trust @ ((rows.y - predicted) / rows.sigma) ** 2, max(len(rows) - constants, 1)
    said = f"chi-square is {total:.4g} on {freedom:,} degrees of freedom"
    if chdtrc(freedom, total) < LEVEL:
        return Finding(Left.PATTERN, f"{said}, so it misses by more than the error bars")
    if chdtr(freedom, total) < LEVEL:
        return Finding(Left.NOISE, f"{said}, so the error bars look too large")
    return Finding(Left.NOISE, f"{said}, p = {chdtrc(freedom, total):.2g}")


def _repeats_scatter(residual: Floats, near: Neighbours) -> bool:
    """Whether repeated measurements differ enough to account for over half of the residuals' variance."""
    a, b = residual[near.repeats]
    return bool(len(a) >= FEWEST_ROWS and np.mean((a - b) ** 2) > np.mean(residual**2))


def _pattern(
    residual: Floats, predicted: Floats, constants: int, near: Neighbours, names: Sequence[str]
) -> str:
    """The likeliest pattern in words, if the averaged Bayes factor is strong."""
    scores = _normal_scores(residual)
    orders = np.vstack([near.order, predicted.argsort(kind="stable")])
    along = _trends(scores, orders)
    trends = _log_mean(np.array([_log_mean(along), _products(scores, near.ranks[:, :_WIDEST])]))
    factors = [trends, _smooth(residual, constants, near)]
    if max(factors) < _STRONG + math.log(_KINDS):  # else the dearest kind cannot change the answer
        factors.append(_agreement(scores, orders, near))
    if not np.logaddexp.reduce(factors) - math.log(_KINDS) > _STRONG:
        return ""
    if names and along[:-1].max() > _STRONG + math.log(len(along)):
        return f"the residuals follow {names[near.columns[along[:-1].argmax()]]!r}"
    return "the residuals of nearby rows agree"


def _normal_scores(values: Floats) -> Floats:
    """Normal quantiles in the order of `values`, so that no test depends on the noise's distribution."""
    ordered = np.sort(values)
    scores = ndtri((ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (2 * len(values)))
    scores -= scores.mean()
    return scores / (scores.std() + 1e-300)


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs, axis=None)) - math.log(logs.size)


def _log_factor(squares: Floats, count: Ints | int = 1) -> Floats:
    """The log Bayes factor of `count` standard normal scores with this sum of squares."""
    return (squares * _EFFECT / (1 + _EFFECT) - count * math.log1p(_EFFECT)) / 2


def _trends(scores: Floats, orders: Ints) -> Floats:
    """A log Bayes factor for each order of the rows, averaged over the first 1 to log2(n) cosines."""
    n, along = len(scores), scores[orders]
    counts = np.arange(1, n.bit_length())
    waves = math.sqrt(2) * np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, counts))
    # The larger of the two variances, so that noise of uneven size makes no trend.
    sums = np.cumsum((along @ waves) ** 2 / np.maximum(along**2 @ waves**2, n), axis=1)
    return np.logaddexp.reduce(_log_factor(sums, counts), axis=1) - math.log(len(counts))


def _products(scores: Floats, ranks: Floats) -> float:
    squares = ranks**2
    variances = np.maximum(squares.T @ (squares * scores[:, None] ** 2), squares.T @ squares) + 1e-300
    return _log_mean(_log_factor((ranks.T @ (ranks * scores[:, None])) ** 2 / variances))


def _agreement(scores: Floats, orders: Ints, near: Neighbours) -> float:
    def log_factor(a: Ints, b: Ints) -> float:
        products = scores[a] * scores[b]
        score = max(products.sum(), 0.0) / math.sqrt(max(products @ products, len(products), 1))
        return float(_log_factor(np.array(score**2)))

    along = _log_mean(np.array([log_factor(order[1:], order[:-1]) for order in orders]))
    return _log_mean(np.array([along, log_factor(*near.pairs)]))


def _smooth(residual: Floats, constants: int, near: Neighbours) -> float:
    """With the scale integrated out, a covariance S has likelihood |S|**(-1/2) * (r' inv(S) r)**(-n/2).

    Each fitted constant has absorbed one of the smoothest directions. Those are left out, or their being
    empty would speak against a misfit in the others.
    """
    residual, logs = residual[:KERNEL_ROWS], []
    if (free := len(residual) - constants) < _LEAST_SPARE or not residual.any():
        return 0.0
    for sizes, directions in near.spectra:
        squares = (residual / np.abs(residual).max() @ directions[:, :free]) ** 2 + 1e-300
        variances = 1 + np.outer(SIGNAL_TO_NOISE, sizes[:free])
        left = (squares / variances).sum(axis=1) / squares.sum()
        logs.append(-(np.log(variances).sum(axis=1) + free * np.log(left)) / 2)
    return _log_mean(np.array(logs))


def _shape(residual: Floats, outliers: Ints, y: Floats, near: Neighbours) -> Finding | None:
    """Whether standardised residuals have a distribution that noise does not have.

    Noise has one hump, so its kurtosis is at least the uniform's 1.8, and it is nearly always that or from
    the normal's 3 up. A wave's is 1.5, and two waves' lie between. And noise has a size that the noise model
    can follow, while a missed product or pole is large wherever its factors are.
    """
    n = len(residual)
    if n < FEW_ROWS or 2 * len(np.unique(y)) < n:  # a coarse target shapes the residuals itself
        return None
    squares = (residual[~outliers] - residual[~outliers].mean()) ** 2
    kurtosis, slack = np.mean(squares**2) / np.mean(squares) ** 2, _SHAPE_SCORE / math.sqrt(n)
    if kurtosis < _UNIFORM - slack * _UNIFORM_SCATTER:
        return Finding(Left.PATTERN, "the residuals have two humps, as a fast wave or a switch would leave")
    if _NEARLY_UNIFORM + slack * _UNIFORM_SCATTER < kurtosis < 3 - slack * math.sqrt(24):
        return Finding(Left.UNKNOWN, "the residuals have shorter tails than noise, as a bounded term would")
    a, b = _normal_scores(np.abs(residual))[near.pairs]
    if np.mean(a * b) > max(_SHAPE_SCORE / math.sqrt(len(a)), _LEAST_CLUSTERING):
        return Finding(
            Left.UNKNOWN, "the size of the residuals follows several inputs, as a missed term's would"
        )
    return None
