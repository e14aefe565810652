"""What a scorecard measures."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple, TypeAlias

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.parameters import check_choice, check_number


class Total(NamedTuple):
    """A unit's sum of one column, which ``cap`` may limit.

    With ``numerator``, the cap is that column's, and this sum is cut by the same share.
    """

    column: Hashable
    cap: float | None = None
    numerator: Hashable | None = None


@dataclass(frozen=True, repr=False)
class Metric:
    """A column's total over the number of units, or over another column's total.

    Parameters
    ----------
    column : column name
        The numbers to add up. True and False count as 1 and 0.
    per : column name, optional
        The denominator of a ratio, such as the orders for an average order value.
    cap : float, optional
        The most that one unit's total of ``column`` may count for. Fix it in advance. In a ratio,
        the unit's denominator is cut by the same share, but not to below 1. A cap of 1 asks
        whether the unit ever did, and leaves the denominator alone.
    better : {"higher", "lower"}
        The direction that the verdict calls better.
    margin : float, optional
        Makes the metric a guardrail. It is the harm that one would tolerate, as a share of the
        control's mean: 0.05 allows 5%.

    References
    ----------
    Deng, Knoblich and Lu (2018). Applying the delta method in metric analytics.
    https://arxiv.org/abs/1803.06336

    Examples
    --------
    >>> Metric("amount", per="orders", margin=0.02)
    Metric('amount', per='orders', margin=0.02)
    """

    column: Hashable
    _: KW_ONLY
    per: Hashable | None = None
    cap: float | None = None
    better: Literal["higher", "lower"] = "higher"
    margin: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.column, Hashable) and isinstance(self.per, Hashable)):
            raise TypeError("A Metric takes the names of columns, and not their values.")
        if self.per == self.column:
            raise ValueError(f"per must name another column than {self.column!r}.")
        check_choice("better", self.better, ("higher", "lower"))
        if self.cap is not None:
            check_number("cap", self.cap)
        if self.margin is not None:
            check_number("margin", self.margin, above=0, below=self._largest_margin)

    @property
    def _largest_margin(self) -> float:
        # A loss of 500% is 5% mistyped.
        return 1.0 if self.better == "higher" else float("inf")

    @property
    def _totals(self) -> list[Total]:
        top = Total(self.column, self.cap)
        if self.per is None:
            return [top]
        if self.cap is None or self.cap <= 0 or self.cap == 1:
            return [top, Total(self.per)]
        return [top, Total(self.per, self.cap, self.column)]

    @property
    def _name(self) -> str:
        return "/".join(str(total.column) for total in self._totals)

    def __repr__(self) -> str:
        given = {k: v for k, v in list(vars(self).items())[1:] if v != getattr(Metric, k)}
        return f"Metric({self.column!r}{''.join(f', {k}={v!r}' for k, v in given.items())})"


Metrics: TypeAlias = Mapping[str, Metric | str] | Sequence[Metric | str] | Metric | str


def named_metrics(metrics: Metrics) -> dict[str, Metric]:
    """Read any form of the ``metrics`` parameter. A metric without a name takes its columns'."""

    def as_metric(item: Metric | str) -> Metric:
        return item if isinstance(item, Metric) else Metric(item)

    if isinstance(metrics, Mapping):
        named = {name: as_metric(item) for name, item in metrics.items()}
    else:
        items = [metrics] if isinstance(metrics, str | Metric) else metrics
        listed = [as_metric(item) for item in (() if items is None else items)]
        named = {metric._name: metric for metric in listed}
        if len(named) < len(listed):
            raise ValueError(
                f"Two metrics would share a name, among {first_few(named)}. Give metrics as a "
                "dictionary, with a name for each."
            )
    if not named:
        raise ValueError("metrics must hold at least one column name or Metric; got none.")
    return named
