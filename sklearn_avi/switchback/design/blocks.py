"""The schedule of a switchback experiment, and the sections that its tests work on."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from sklearn_avi.core.columns import as_numbers, as_probabilities, first_few
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import as_seed, check_integer, check_number
from sklearn_avi.core.types import Array, Seed
from sklearn_avi.core.wording import counted

# Keeps a schedule independent of anything else that is drawn from the same seed.
_SCHEDULE_STREAM = 0x5C4ED


@dataclass(frozen=True)
class Sections:
    """Runs of whole blocks, as half-open ranges of blocks and of periods."""

    first_block: Array
    stop_block: Array
    start: Array
    focal_start: Array
    stop: Array
    propensity: Array
    chance_constant: Array

    def __len__(self) -> int:
        return len(self.start)

    def is_constant(self, blocks: Array) -> Array:
        """Mark, for units by blocks of assignments, the sections that were all on or all off."""
        # A block whose treatment is unknown counts for neither.
        running = np.pad(np.cumsum(np.nan_to_num(2 * blocks - 1), axis=1), ((0, 0), (1, 0)))
        balance = running[:, self.stop_block] - running[:, self.first_block]
        return np.abs(balance) == self.stop_block - self.first_block


class SwitchbackDesign:
    """Time cut into blocks, each switched on or off by its own independent coin.

    Parameters
    ----------
    switch_times : array-like of int
        The first period of each block, counted from zero, in increasing order.
    n_periods : int
        The length of the experiment.
    propensity : float or array-like, default=0.5
        The chance that a block is treated: one for all blocks, or one for each.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Bojinov, Simchi-Levi and Zhao (2023). Design and analysis of switchback experiments.
    https://doi.org/10.1287/mnsc.2022.4583

    Examples
    --------
    >>> from sklearn_avi import SwitchbackDesign
    >>> design = SwitchbackDesign([0, 4, 6, 8], n_periods=12, propensity=0.4)
    >>> design.sample(random_state=1).shape
    (12,)
    >>> design.sections(carryover=2).round(2)
             start  focal_start  stop  n_blocks  propensity  chance_constant
    section
    0            0            2     4         1        0.40             1.00
    1            4            6     8         2        0.31             0.52
    2            8           10    12         1        0.40             1.00
    """

    def __init__(
        self, switch_times: ArrayLike, n_periods: int, propensity: ArrayLike = 0.5
    ) -> None:
        self._n_periods = check_integer("n_periods", n_periods, at_least=1)
        self._switch_times = _as_switch_times(switch_times, self._n_periods)
        if np.ndim(propensity) == 0:
            chance = check_number("propensity", propensity, above=0, below=1)
            propensity = np.full(self.n_blocks, chance)
        self._propensity = as_probabilities("propensity", propensity)
        if len(self._propensity) != self.n_blocks:
            raise ValueError(
                f"propensity must be one number, or one for each of the {self.n_blocks:,} blocks; "
                f"got {len(self._propensity):,}."
            )

    @classmethod
    def regular(cls, n_periods: int, block_length: int, propensity: ArrayLike = 0.5) -> Self:
        """Blocks of equal length; the last is shorter if they do not fill ``n_periods``."""
        check_integer("n_periods", n_periods, at_least=1)
        check_integer("block_length", block_length, at_least=1)
        return cls(np.arange(0, n_periods, block_length), n_periods, propensity)

    @classmethod
    def optimal(cls, n_periods: int, carryover: int) -> Self:
        """The minimax design of Bojinov, Simchi-Levi and Zhao (2023).

        Blocks last ``carryover`` periods, and the first and last twice that; the last also takes
        any remainder. It is optimal for their Horvitz-Thompson estimator. The tests here often
        have more power with longer blocks: see :func:`plan_switchback`.
        """
        if check_integer("carryover", carryover) == 0:
            return cls.regular(n_periods, 1)
        check_integer("n_periods", n_periods, at_least=4 * carryover)
        later = np.arange(2, n_periods // carryover - 1) * carryover
        return cls(np.append(0, later), n_periods)

    @property
    def n_periods(self) -> int:
        """The length of the experiment."""
        return self._n_periods

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return len(self._switch_times)

    @property
    def switch_times(self) -> Array:
        """The first period of each block."""
        return self._switch_times.copy()

    @property
    def block_lengths(self) -> Array:
        """The number of periods in each block."""
        return np.diff(self._switch_times, append=self._n_periods)

    @property
    def propensity(self) -> Array:
        """Each block's chance of treatment."""
        return self._propensity.copy()

    def sample(self, random_state: Seed, n_units: int | None = None) -> Array:
        """Draw a schedule: 0 or 1 for each period.

        Parameters
        ----------
        random_state : int, numpy generator or None
            It has no default, since two experiments must not share a schedule by accident.
        n_units : int, optional
            Draw an independent schedule for each of this many regions, as the rows of a table.
        """
        rng = np.random.default_rng([as_seed(random_state), _SCHEDULE_STREAM])
        rows = () if n_units is None else (check_integer("n_units", n_units, at_least=1),)
        blocks = rng.random((*rows, self.n_blocks)) < self._propensity
        return np.repeat(blocks.astype(int), self.block_lengths, axis=-1)

    def sections(self, carryover: int = 0, pool: int | None = None) -> pd.DataFrame:
        """List the runs of blocks that are long enough to outlast the carryover.

        Parameters
        ----------
        carryover : int, default=0
            The number of later periods that a period's treatment can affect.
        pool : int, optional
            Pool this many blocks in each section. By default, pool as few as will do.
            Blocks left over at the end are not used.

        Returns
        -------
        DataFrame
            A section covers the periods from ``start`` up to, and without, ``stop``; those from
            ``focal_start`` on are its focal periods. ``chance_constant`` is the chance that all its
            blocks agree, and ``propensity`` the chance that they are treated if so.
        """
        found = find_sections(self, carryover, pool)
        columns = {
            "start": found.start,
            "focal_start": found.focal_start,
            "stop": found.stop,
            "n_blocks": found.stop_block - found.first_block,
            "propensity": found.propensity,
            "chance_constant": found.chance_constant,
        }
        return pd.DataFrame(columns).rename_axis("section")

    def _key(self) -> tuple[int, bytes, bytes]:
        return self._n_periods, self._switch_times.tobytes(), self._propensity.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SwitchbackDesign) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        chances = self._propensity
        shown = f"[{first_few(chances)}]" if np.ptp(chances) else f"{chances[0]:g}"
        return (
            f"SwitchbackDesign(switch_times=[{first_few(self._switch_times)}], "
            f"n_periods={self._n_periods}, propensity={shown})"
        )


def _as_switch_times(values: ArrayLike, n_periods: int) -> Array:
    times = as_numbers("switch_times", values)
    starts_at_zero = len(times) > 0 and times[0] == 0
    if not starts_at_zero or (times % 1).any() or (np.diff(times, append=n_periods) <= 0).any():
        raise ValueError(
            "switch_times must be whole numbers that start at 0, increase and stay below "
            f"n_periods={n_periods}; got [{first_few(np.ravel(values), 10)}]."
        )
    return times.astype(np.int64)


def check_design(design: Any) -> SwitchbackDesign:
    """Refuse anything but a :class:`SwitchbackDesign`."""
    if not isinstance(design, SwitchbackDesign):
        raise TypeError(f"design must be a SwitchbackDesign; got {type(design).__name__}.")
    return design


def find_sections(design: SwitchbackDesign, carryover: int, pool: int | None = None) -> Sections:
    """Pool blocks into sections, by the design alone (Liu and Zhong, section 3.2)."""
    check_integer("carryover", carryover)
    edges = np.append(design.switch_times, design.n_periods)
    if pool is None:
        reach = np.searchsorted(edges, edges + carryover, side="right").tolist()
        greedy = [0]
        while reach[greedy[-1]] < len(edges):
            greedy.append(reach[greedy[-1]])
        cuts = np.array(greedy)
    else:
        cuts = np.arange(0, len(edges), check_integer("pool", pool, at_least=1))
        lengths = np.diff(edges[cuts])
        if len(cuts) > 2 and cuts[-1] == design.n_blocks and lengths[-1] <= carryover:
            cuts, lengths = cuts[:-1], lengths[:-1]
        if (lengths <= carryover).any():
            fact = (
                f"Sections must be longer than the carryover of {carryover}, but pooling "
                f"{counted(pool, 'block')} makes one of {counted(min(lengths.tolist()), 'period')}."
            )
            advice = "Pool more blocks, or leave pool=None."
            raise refusal("pool_too_small", fact, advice, carryover=carryover, pool=pool)
    first, stop = cuts[:-1], cuts[1:]
    chances = design.propensity[: cuts[-1]]
    log_on, log_off = (np.add.reduceat(x, first) for x in (np.log(chances), np.log1p(-chances)))
    return Sections(
        first_block=first,
        stop_block=stop,
        start=edges[first],
        focal_start=edges[first] + carryover,
        stop=edges[stop],
        propensity=np.where(stop - first == 1, chances[first], expit(log_on - log_off)),
        chance_constant=np.minimum(np.exp(log_on) + np.exp(log_off), 1.0),
    )
