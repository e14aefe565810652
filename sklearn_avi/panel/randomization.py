"""The randomization test of the sharp null that no assignment changes any outcome.

Under that null the outcomes stay as they are, and so do the baselines, which see nothing else.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.resampling import chunk_sizes, tail_probability
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, PowerWarning, warn
from sklearn_avi.panel.batch import arm_codes, by_arm
from sklearn_avi.panel.estimand import Estimand, follows
from sklearn_avi.panel.history import History
from sklearn_avi.panel.scores import Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Sampler = Callable[[np.random.Generator, int], tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class RandomizationResult:
    """The outcome of :meth:`DynamicEffect.randomization_test`.

    Attributes
    ----------
    statistic : float
        The estimate under the assignment that took place.
    p_value : float
        The chance of an estimate as extreme, if no assignment changes any outcome.
    rejected : bool
        Whether ``p_value`` is at most the estimator's ``alpha``.
    exact : bool
        Whether every assignment was listed, rather than a sample drawn.
    null_distribution : ndarray
        The estimate under each of those assignments.
    null_weights : ndarray or None
        Their chances, if ``exact``.
    """

    statistic: float
    p_value: float
    rejected: bool
    exact: bool
    null_distribution: Array = field(repr=False)
    null_weights: Array | None = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the randomization distribution, with the observed estimate marked."""
        from sklearn_avi.plotting.distribution import plot_null_distribution

        return plot_null_distribution(
            self.null_distribution,
            self.statistic,
            p_value=self.p_value,
            weights=self.null_weights,
            label="estimated effect",
            ax=ax,
        )


def randomization_test(
    history: History,
    scores: Scores,
    chosen: Array,
    *,
    sampler: Sampler | str | None,
    n_resamples: int,
    alpha: float,
    alternative: str,
    rng: np.random.Generator,
) -> RandomizationResult:
    """Test with the average over the ``chosen`` windows as the statistic."""
    table, estimand = history.rows, scores.estimand
    if not callable(sampler):
        chosen = chosen & scores.windows["counted"]
    rows = scores.windows["rows"][chosen]
    weight = table["weight"][rows[:, -1]]
    value = weight * scores.windows["residual"][chosen]
    total_weight = weight[scores.windows["counted"][chosen]].sum()
    observed = float(scores.windows["score"][chosen].sum() / total_weight)
    rows = rows[:, : estimand.n_weighted]

    chances = None
    if callable(sampler):
        parts = [
            _sampled(history, estimand, rows, value, weight, sampler(rng, size), size)
            for size in chunk_sizes(n_resamples, len(table) * len(history.arms))
        ]
        null = np.concatenate(parts)
    else:
        if sampler is None and _may_adapt(history, rows):
            warn(
                "The propensities change over time. Redrawing from them is valid only if they do "
                "not depend on earlier assignments. If they do, pass a sampler; if not, say so "
                "with sampler='logged'.",
                AviWarning,
            )
        null, chances = _logged(history, estimand, rows, value / total_weight, n_resamples, rng)

    orient: Any = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    exact, oriented = chances is not None, orient(null)
    p_value = tail_probability(oriented, float(orient(observed)), exact=exact, weights=chances)
    smallest = 1 / (1 + n_resamples)
    if exact:
        smallest = tail_probability(oriented, oriented.max(), exact=True, weights=chances)
    if smallest > alpha:
        warn(
            f"This randomization test cannot reject at alpha={alpha:g}: the smallest p-value that "
            f"can occur is {smallest:.3g}.",
            PowerWarning,
        )
    return RandomizationResult(observed, p_value, p_value <= alpha, exact, null, chances)


def _may_adapt(history: History, rows: Array) -> bool:
    """Whether a redrawn period could have changed the chances in a later one."""
    table = history.rows
    if np.ptp(table["period"][rows]) == 0:
        return False
    chances = table["chances"].round(12)
    own = np.empty((len(history.units), len(history.arms)))
    own[table["unit"]] = chances
    # A unit's own chances never change, but those of a latecomer may still have been learned.
    known_at_first = np.isin(own, chances[table["period"] == 0]).all()
    return not (known_at_first and np.array_equal(own[table["unit"]], chances))


def _logged(
    history: History,
    estimand: Estimand,
    rows: Array,
    value: Array,
    n_resamples: int,
    rng: np.random.Generator,
) -> tuple[Array, Array | None]:
    """The statistic under independent redraws, and their chances if all were listed."""
    _, leader, draw = np.unique(history.rows["draw"][rows], return_index=True, return_inverse=True)
    chances = history.rows["chances"][rows.ravel()[leader]]
    statistic = _statistic(estimand, draw.reshape(rows.shape).T, chances, value)
    chances = chances / chances.sum(axis=1, keepdims=True)
    n_draws, n_arms = chances.shape
    if n_draws <= 62 and n_arms**n_draws <= n_resamples:
        arms = np.arange(n_arms**n_draws)[:, None] // n_arms ** np.arange(n_draws) % n_arms
        joint = chances[np.arange(n_draws), arms].prod(axis=1)
        arms, joint = arms[joint > 0], joint[joint > 0]
        ends = np.cumsum(list(chunk_sizes(len(arms), rows.size)))
        return np.concatenate([statistic(part) for part in np.split(arms, ends[:-1])]), joint
    # Chunks well under the usual size stay in the processor's cache.
    sizes = chunk_sizes(n_resamples, 16 * len(rows))
    return np.concatenate([statistic(arms) for arms in _redraws(chances, sizes, rng)]), None


def _redraws(chances: Array, sizes: Iterator[int], rng: np.random.Generator) -> Iterator[Array]:
    edges = np.ascontiguousarray(np.cumsum(chances, axis=1).T[:-1])
    kind = np.min_scalar_type(chances.shape[1])
    for size in sizes:
        uniform = rng.random((size, len(chances)))
        arms = (uniform >= edges[0]).astype(kind)
        for edge in edges[1:]:
            arms += uniform >= edge
        yield arms


def _statistic(
    estimand: Estimand, draw: Array, chances: Array, value: Array
) -> Callable[[Array], Array]:
    """The estimate as a function of redraws by draws; ``draw`` is periods by windows."""
    if estimand.n_weighted > len(estimand.path):

        def general(arms: Array) -> Array:
            chance = chances.ravel()[arms + np.arange(0, chances.size, chances.shape[1])]
            arm = [arms.take(step, axis=1) for step in draw]
            return estimand.contrast(arm, [chance.take(step, axis=1) for step in draw]) @ value

        return general

    def payoff(path: tuple[int, ...]) -> Array:
        chance = chances[draw, np.array(path)[:, None]].prod(axis=0)
        return value / np.where(chance > 0, chance, np.inf)

    gain, loss = payoff(estimand.path), payoff(estimand.reference)
    if len(draw) > 1:

        def two_paths(arms: Array) -> Array:
            arm = [arms.take(step, axis=1) for step in draw]
            return follows(arm, estimand.path) @ gain - follows(arm, estimand.reference) @ loss

        return two_paths

    gain, loss = np.bincount(draw[0], gain), np.bincount(draw[0], loss)
    if estimand.n_arms == 2:
        swing, least = gain + loss, loss.sum()
        return lambda arms: (arms == estimand.path[0]) @ swing - least
    return lambda arms: (arms == estimand.path[0]) @ gain - (arms == estimand.reference[0]) @ loss


def _sampled(
    history: History,
    estimand: Estimand,
    rows: Array,
    value: Array,
    weight: Array,
    sample: Any,
    size: int,
) -> Array:
    """The statistic under a sampler's redraws, each with its own chances and open windows."""
    arms, chances = _read_sample(history, sample, size)
    drawn = np.take_along_axis(chances, arms[..., None], axis=2)[..., 0]
    if not (drawn > 0).all():
        raise ValueError("sampler returned a treatment whose propensity is 0.")
    steps = history.rows["source"][rows].T
    is_open = estimand.is_open(chances).take(steps[0], axis=1)
    contrast = estimand.contrast(
        [arms.take(step, axis=1) for step in steps], [drawn.take(step, axis=1) for step in steps]
    )
    total_weight = is_open @ weight
    return (contrast * is_open) @ value / np.where(total_weight > 0, total_weight, np.inf)


def _read_sample(history: History, sample: Any, size: int) -> tuple[Array, Array]:
    shape = (size, len(history.rows))
    if not (isinstance(sample, tuple) and len(sample) == 2 and np.shape(sample[0]) == shape):
        got = np.shape(sample[0]) if isinstance(sample, tuple) and sample else type(sample).__name__
        raise ValueError(
            "sampler(rng, size) must return the pair (treatment, propensity), with treatment of "
            f"shape (size, rows) = {shape}; got {got}."
        )
    treatment, propensity = sample
    mapping = by_arm(propensity) or {0: 1 - np.asarray(propensity), 1: propensity}
    arms = arm_codes(np.asarray(treatment), history.arms)
    if set(mapping) != set(history.arms) or (arms < 0).any():
        raise ValueError(f"sampler must draw, and give chances for, {first_few(history.arms)}.")
    chances = np.stack([np.broadcast_to(mapping[arm], shape) for arm in history.arms], axis=2)
    if not (chances.min() >= 0 and chances.max() <= 1):
        raise ValueError("sampler must return propensities from 0 to 1.")
    return arms, chances
