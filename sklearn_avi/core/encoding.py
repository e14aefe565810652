"""Turn any covariates into numbers, and the ridge regression that is built on them."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_avi.core.quantities import as_quantities, is_quantity
from sklearn_avi.core.types import Array


def is_plain(X: Any) -> bool:
    """Whether every column holds NumPy's own numbers."""
    dtypes = X.dtypes if isinstance(X, pd.DataFrame) else [X.dtype]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)


def find_categories(X: Any) -> dict[int, pd.Index]:
    """The values seen in each text or category column, by the column's position."""
    if is_plain(X):
        return {}
    return {
        position: pd.Index(column.dropna().unique(), dtype=object)
        for position, (_, column) in enumerate(pd.DataFrame(X).items())
        if not is_quantity(column)
    }


def as_matrix(X: Any, categories: dict[int, pd.Index]) -> Array:
    """Return dense covariates as floats: times in seconds, and ``categories`` by their codes.

    A category that was not seen before counts as missing. The result may share memory with ``X``.
    """
    if not categories and is_plain(X):
        return np.asarray(X, dtype=float)
    columns = (column for _, column in pd.DataFrame(X).items())
    return np.column_stack([_as_floats(c, categories.get(i)) for i, c in enumerate(columns)])


def _as_floats(column: pd.Series, categories: pd.Index | None) -> Array:
    if categories is None:
        return as_quantities(column)
    at, distinct = pd.factorize(column)
    codes = np.append(categories.get_indexer(distinct.astype(object)), -1)[at]
    return np.where(codes < 0, np.nan, codes)


class TableEncoder(TransformerMixin, BaseEstimator):
    """Standardised numbers and times, with gaps filled by the mean, and then one-hot categories.

    ``mark_missing`` adds a 0/1 column for each number with gaps. The other parameters are those of
    :class:`~sklearn.preprocessing.OneHotEncoder`. Sparse covariates stay sparse.
    """

    def __init__(
        self,
        max_categories: int = 200,
        *,
        sparse_output: bool = False,
        handle_unknown: Literal["ignore", "infrequent_if_exist"] = "ignore",
        mark_missing: bool = False,
    ) -> None:
        self.max_categories = max_categories
        self.sparse_output = sparse_output
        self.handle_unknown = handle_unknown
        self.mark_missing = mark_missing

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the scales and the categories."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn the scales and the categories, and encode the same rows."""
        from sklearn.impute import SimpleImputer  # Slow to load, and most commands never need it.

        self.is_text_ = np.isin(np.arange(X.shape[1]), list(find_categories(X)))
        self.numbers_ = make_pipeline(
            SimpleImputer(add_indicator=self.mark_missing, keep_empty_features=True),
            StandardScaler(with_mean=not sparse.issparse(X)),
        )
        self.text_ = OneHotEncoder(
            max_categories=self.max_categories,
            sparse_output=self.sparse_output,
            handle_unknown=self.handle_unknown,
        )
        return self._encoded(X, "fit_transform")

    def transform(self, X: Any) -> Any:
        """Encode rows with the columns seen in ``fit``."""
        return self._encoded(X, "transform")

    def _encoded(self, X: Any, method: str) -> Any:
        inputs = []
        if sparse.issparse(X):
            inputs.append((self.numbers_, X.astype(float)))
        elif not self.is_text_.all():
            inputs.append((self.numbers_, as_matrix(pd.DataFrame(X).iloc[:, ~self.is_text_], {})))
        if self.is_text_.any():
            text = pd.DataFrame(X).iloc[:, self.is_text_].astype(object)
            inputs.append((self.text_, np.where(text.isna(), "", text).astype(str)))
        with config_context(transform_output="default"):
            parts = [getattr(encoder, method)(values) for encoder, values in inputs]
        if len(parts) == 1:
            return parts[0]
        return sparse.hstack(parts, format="csr") if self.sparse_output else np.hstack(parts)


def default_ridge(penalty: float = 1.0, *, tol: float = 1e-10, **encoding: Any) -> Pipeline:
    """A regression that is linear in the outcome, and takes gaps, dates, text and categories."""
    from sklearn.linear_model import Ridge

    return make_pipeline(TableEncoder(**encoding), Ridge(penalty, tol=tol))
