"""Check each batch against those before it, and give its rows their folds."""

from dataclasses import dataclass, field, replace
from typing import Any

from scipy import sparse

from sklearn_avi.core.columns import check_same_features, describe_features
from sklearn_avi.dml.models import learner_for
from sklearn_avi.dml.rows import Rows
from sklearn_avi.dml.sampling import draw_folds, number_folds
from sklearn_avi.dml.stream import Stream
from sklearn_avi.dml.tallies import Arrivals


@dataclass(frozen=True)
class Intake:
    """The form that the first batch had, and tallies over all batches."""

    features: tuple[Any, ...] | int | None = None
    habits: dict[str, bool] = field(default_factory=dict)
    fold_numbers: dict[Any, int] = field(default_factory=dict)
    arrivals: Arrivals = field(default_factory=Arrivals)

    def admit(self, stream: Stream, rows: Rows, folds: Any) -> tuple["Intake", Rows]:
        habits = {
            "a known propensity": rows.propensity is not None,
            "folds": folds is not None,
            "a sparse X": sparse.issparse(rows.X),
        }
        if self.features is not None:
            check_same_features(rows.X, self.features)
        for habit, before in self.habits.items():
            if habits[habit] != before:
                raise ValueError(
                    f"Either every batch has {habit} or none does; earlier batches "
                    f"{'did, and this one does not' if before else 'did not, and this one does'}."
                )
        numbers = self.fold_numbers
        if folds is None:
            fold = draw_folds(stream.n, len(rows), stream.plan.n_folds, stream.plan.seed)
        else:
            fold, numbers = number_folds(folds, numbers)
        nuisances = stream.moment.nuisances(rows)
        # Refuse an unfit learner now, and not only when there are enough rows to train it.
        for nuisance in nuisances.values():
            if nuisance.known is None:
                learner_for(stream.moment, nuisance)
        arrivals = self.arrivals + Arrivals.of(rows, nuisances)
        return Intake(describe_features(rows.X), habits, numbers, arrivals), replace(
            rows, fold=fold
        )
