"""``fit_partitions``, for any estimator that has ``__fit_partitions__``."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

from sklearn_avi.core.columns import first_few


@runtime_checkable
class FitsPartitions(Protocol):
    """An estimator that can hand a Dask frame to the engine."""

    def __fit_partitions__(
        self, frame: Any, columns: dict[str, Any], constants: dict[str, Any]
    ) -> Self:
        """Fit afresh. The mappings give each of ``fit``'s arguments as columns or as a value.

        Both are empty where the user named no column. Read the frame with ``steady``.
        """


E = TypeVar("E", bound=FitsPartitions)


def fit_partitions(
    estimator: E,
    frame: Any,
    *,
    outcome: Hashable = None,
    treatment: Hashable = None,
    instrument: Hashable = None,
    covariates: Sequence[Hashable] = (),
    propensity: Hashable = None,
    groups: Hashable = None,
    sample_weight: Hashable = None,
) -> E:
    """Fit an ``Anytime`` estimator on a Dask frame, with one look after each partition.

    The models are cross-fitted on a sample of the estimator's ``max_train_size`` rows (200,000
    where that is ``None``). The workers score the partitions, and their sums are merged in order,
    so the result does not depend on the workers. The frame is computed three times: to count, to
    sample and to score. ``partial_fit`` can follow. It needs the ``dask`` extra. With the
    estimator's ``verbose`` each pass shows a bar, except on a cluster, which has its dashboard.

    Parameters
    ----------
    estimator : estimator
        It is fitted in place, and returned. One that names its own columns, as a scorecard does,
        takes none of the arguments after ``frame``.
    frame : dask.dataframe.DataFrame
        The partitions in order of arrival. Each computation of it must give the same rows, which
        is checked. It may come from a sort, whose order is kept, or from a shuffle or a merge.
    outcome, treatment, instrument, groups, sample_weight : column name
        The columns with these roles, as in ``fit``. A group may span partitions.
    covariates : list of column names
        No column is a covariate unless it is named here.
    propensity : column name or float, optional
        The known chance of the randomized variable. Far past the sample's size, the level is
        assured only with it.
    """
    if not isinstance(estimator, FitsPartitions):
        raise TypeError(
            f"estimator must be an Anytime estimator or a Scorecard; got {estimator!r}."
        )
    if not hasattr(frame, "to_delayed"):
        raise TypeError(f"frame must be a Dask DataFrame; got {type(frame).__name__}.")
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    roles = {"y": outcome, "treatment": treatment, "instrument": instrument}
    constants = {"propensity": propensity} if isinstance(propensity, float) else {}
    given = roles | {"groups": groups, "sample_weight": sample_weight}
    given |= {} if constants else {"propensity": propensity}
    columns: dict[str, Any] = {role: name for role, name in given.items() if name is not None}
    needed = list(dict.fromkeys([*covariates, *columns.values()]))
    if absent := [name for name in needed if name not in frame.columns]:
        raise ValueError(
            f"frame has no column {absent[0]!r}; it has {first_few(frame.columns, 20)}."
        )
    if leaked := [name for name in covariates if name in roles.values()]:
        raise ValueError(
            f"covariates must not hold the outcome or its causes under study; got {leaked[0]!r}."
        )
    columns |= {"X": covariates} if covariates else {}
    return estimator.__fit_partitions__(frame, columns, constants)
