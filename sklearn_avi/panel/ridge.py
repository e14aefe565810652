"""The outcome model that is used when there are covariates and the user names none."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_avi.core.types import Array


class TableRidge(RegressorMixin, BaseEstimator):
    """Ridge regression that takes missing values, text and categories.

    It is first fitted on very few rows, so its predictions are kept within the range it has seen.
    """

    def fit(self, X: Any, y: Array) -> Self:
        """Learn the encoding of ``X`` and the regression."""
        if not sparse.issparse(X):
            kinds = pd.DataFrame(X).infer_objects().dtypes
            self.is_number_ = np.array([pd.api.types.is_numeric_dtype(kind) for kind in kinds])
        self.encoders_ = {
            "numbers": make_pipeline(
                SimpleImputer(keep_empty_features=True),
                StandardScaler(with_mean=not sparse.issparse(X)),
            ),
            "text": OneHotEncoder(handle_unknown="ignore", max_categories=100),
        }
        self.ridge_ = Ridge(alpha=10.0).fit(self._encoded(X, "fit_transform"), y)
        self.range_ = (y.min(), y.max())
        return self

    def predict(self, X: Any) -> Array:
        """Predict for rows with the columns seen in ``fit``."""
        return self.ridge_.predict(self._encoded(X, "transform")).clip(*self.range_)

    def _encoded(self, X: Any, method: str) -> Any:
        if sparse.issparse(X):
            columns = {"numbers": X.astype(float)}
        else:
            frame = pd.DataFrame(X)
            numbers, text = frame.iloc[:, self.is_number_], frame.iloc[:, ~self.is_number_]
            columns = {
                "numbers": numbers.to_numpy(dtype=float, na_value=np.nan),
                "text": np.where(text.isna(), "", text.to_numpy(dtype=object)).astype(str),
            }
        with config_context(transform_output="default"):
            parts = [
                getattr(self.encoders_[kind], method)(values)
                for kind, values in columns.items()
                if values.shape[1]
            ]
        return parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")
