"""Whether rows are enough to train on, and their scores once models have predicted them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.columns import take_rows
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.types import Array
from sklearn_avi.dml.engine.tallies import FitQuality
from sklearn_avi.dml.scores.moment import Moment, Predictions
from sklearn_avi.dml.scores.rows import Rows

MIN_TRAINING_ROWS = 10


def thin_arms(moment: Moment, rows: Rows) -> dict[str, int]:
    """The arms that leave some fold too few rows to train on, with their sizes."""
    arms = moment.arms(rows) | {
        f"the rows for {name}": nuisance.where
        for name, nuisance in moment.nuisances(rows).items()
        if nuisance.where is not None
    }
    counts = {k: np.bincount(rows.fold[rows.counted(v)], minlength=1) for k, v in arms.items()}
    return {k: int(v.sum()) for k, v in counts.items() if v.sum() - v.max() < MIN_TRAINING_ROWS}


def check_trainable(moment: Moment, rows: Rows, *, is_sample: bool = False) -> None:
    subject, remedy = ("training sample", "Raise max_train_size.") if is_sample else ("data", "")
    for arm, size in thin_arms(moment, rows).items():
        fact = (
            f"The {subject} is too thin to fit: each arm needs {MIN_TRAINING_ROWS} rows outside "
            f"every fold, but {arm} has {size:,} rows in all, of {len(rows):,} in "
            f"{len(np.unique(rows.fold))} folds."
        )
        fact += " Rows of weight 0 do not count." * (rows.weight is not None)
        fact += " A group's rows share one fold, so too few groups do this." * rows.is_grouped
        raise refusal("thin_arm", fact, remedy, is_sample=is_sample)


@dataclass(frozen=True)
class Scores:
    """Each row's score, with the rows themselves less their covariates.

    ``slope`` is how ``psi`` moves with the outcome, as a pair like ``a`` and ``b``. ``chances``
    holds rows by arms, where the score knows them and the rows come in groups.
    """

    rows: Rows
    a: Array
    b: Array
    slope: tuple[Array, Array]
    chances: Array | None

    def __getitem__(self, at: slice) -> "Scores":
        slope = (self.slope[0][at], self.slope[1][at])
        return Scores(self.rows[at], self.a[at], self.b[at], slope, take_rows(self.chances, at))


@dataclass(frozen=True)
class Scorer:
    """Turns predictions into scores, by rules that are set anew at each refit.

    ``beyond`` holds the two chances that stand in for a propensity below and above ``limits``.
    ``probes`` are two outcomes, at which the score is evaluated to find its slope.
    """

    moment: Moment
    limits: tuple[float, float]
    beyond: Mapping[str, tuple[float, float]]
    probes: tuple[float, float]

    @classmethod
    def of(cls, moment: Moment, rows: Rows, predictions: Predictions, clip: float) -> "Scorer":
        """Set the rules from training rows and their out-of-fold predictions."""
        beyond, (least, most) = {}, moment._clip_range(clip)
        for name, nuisance in moment.nuisances(rows).items():
            if nuisance.kind == "propensity" and nuisance.known is None:
                drawn, chance = nuisance.values(predictions), predictions[name]
                used = rows.counted(nuisance.mask(len(rows)))
                low = _share_seen(drawn, used & (chance < least), rows.weight)
                high = _share_seen(1 - drawn, used & (chance > most), rows.weight)
                beyond[name] = (min(least, low), max(most, 1 - high))
        low, high = float(rows.outcome.min()), float(rows.outcome.max())
        return cls(moment, (least, most), beyond, (low, high if high > low else low + 1))

    def clipped(self, predictions: Predictions) -> dict[str, Array]:
        """The predictions as the score takes them."""
        final, (least, most) = dict(predictions), self.limits
        for name, (low, high) in self.beyond.items():
            p = predictions[name]
            final[name] = np.where(p < least, low, np.where(p > most, high, p))
        return final

    def score(self, rows: Rows, predictions: Predictions) -> tuple[Scores, FitQuality]:
        """The scores and the models' errors, from unclipped out-of-fold predictions."""
        nuisances = self.moment.nuisances(rows)
        final, n_clipped = self.clipped(predictions), np.zeros(len(rows), dtype=bool)
        final |= {name: n.known for name, n in nuisances.items() if n.known is not None}
        least, most = self.limits
        for name in self.beyond:
            # A regressor may predict below 0, which is harmless where 0 itself is.
            n_clipped |= (predictions[name] < (least or -np.inf)) | (predictions[name] > most)

        def psi(outcome: Array) -> tuple[Array, Array]:
            return _shaped(*self.moment.psi(replace(rows, outcome=outcome), final), len(rows))

        with np.errstate(divide="ignore", invalid="ignore"):
            a, b = psi(rows.outcome)
            if not (np.isfinite(a).all() and np.isfinite(b).all()):
                raise ValueError(
                    "The score is missing or infinite for some rows. If a model predicted a "
                    "propensity of 0 or 1, set clip above 0."
                )
            low, high = (psi(np.full(len(rows), probe)) for probe in self.probes)
            span = self.probes[1] - self.probes[0]
            slope = ((high[0] - low[0]) / span, (high[1] - low[1]) / span)
        chances = self.moment._arm_chances(rows, final) if rows.is_grouped else None
        quality = FitQuality.of(nuisances, predictions, rows.weight, int(n_clipped.sum()))
        return Scores(replace(rows, X=None), a, b, slope, chances), quality


def _share_seen(drawn: Array, clipped: Array, weight: Array | None) -> float:
    """How often the clipped rows really got the unlikely arm, with one more counted for safety.

    Where that is below the clip, the clip would give those few rows too little weight, and the
    interval would be narrower than they allow.
    """
    if not clipped.any():
        return 1.0
    return float(np.average(drawn[clipped], weights=take_rows(weight, clipped)) + 1 / clipped.sum())


def _shaped(psi_a: ArrayLike, psi_b: ArrayLike, n_rows: int) -> tuple[Array, Array]:
    """Check a score's output. ``psi_b`` becomes (n, d); ``psi_a`` (n, d) or (n, d, d)."""
    a, b = np.asarray(psi_a, dtype=float), np.asarray(psi_b, dtype=float)
    b = b[:, None] if b.ndim == 1 else b
    if b.ndim != 2 or len(b) != n_rows:
        raise ValueError(f"psi_b must have shape ({n_rows},) or ({n_rows}, d); got {b.shape}.")
    d = b.shape[1]
    if a.shape not in ((), (n_rows,), (n_rows, d), (n_rows, d, d)):
        raise ValueError(
            f"psi_a must be a number, or have shape ({n_rows},), ({n_rows}, {d}) or "
            f"({n_rows}, {d}, {d}); got {a.shape}."
        )
    if a.ndim < 3 or d == 1:
        a = np.broadcast_to(a.reshape(n_rows, -1) if a.ndim else a, b.shape)
    return a, b
