"""A drawn sample, and what can be done with it."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from sumwise._inputs.numbers import Rng, as_seed
from sumwise._results.estimate import Estimate
from sumwise._results.woodruff import as_levels
from sumwise.sums._estimation import totals
from sumwise.sums._estimation.calibration import calibrated
from sumwise.sums._estimation.known_totals import as_known_totals
from sumwise.sums._estimation.log_total import log_total
from sumwise.sums._estimation.quantile import quantile
from sumwise.sums._evaluation import tables
from sumwise.sums._evaluation.values import EvaluationOptions
from sumwise.sums._samples.base import WeightedPoints
from sumwise.sums._samples.reweighting import ThinnedFrequency, as_chances, target_at, thinned
from sumwise.sums._selected.scaled import Scaled


class Sample(WeightedPoints):
    """Selected points with their weights. Designs draw these; the constructor is private.

    ``len(sample)`` is the number of selections. A point selected twice has two rows.

    Attributes:
        points: A vector, or a matrix with a column for each stage or coordinate. For a sample
            from a stream, the selected rows.
        indices: For a sample from a stream, the rows' positions in it. Otherwise the points.
        weights: 1/ν for each point: how much of the population it stands for.
        log_weights: Their logarithms, which stay in range when the weights do not.
        effective_size: (Σw)²/Σw², the number of equal weights that would be as even as these.
        pareto_k: How heavy the weights' tail is. Above 0.5 their variance looks infinite.

    Examples:
        >>> from sumwise import sums
        >>> sample = sums.WithoutReplacement(1000, n=4).draw(rng=0)
        >>> sample
        Sample of 4 points, effective size 4.0
        >>> sample.weights
        array([250., 250., 250., 250.])
    """

    __module__ = "sumwise.sums"

    def total(
        self, f: Any = None, where: Any = None, by: Any = None, **options: Unpack[EvaluationOptions]
    ) -> Estimate:
        """The sum or integral of f over the population, estimated by Σ f/ν.

        Args:
            f: The values at `points`, or a function from a batch of points to their values. A
                value is real or complex, of any shape; a dict or dataframe names the components.
                Without f, the result is the population's size, or a target's total mass.
            where: True for each point in the subgroup to sum over, or a function that gives that
                for all the points at once. Elsewhere f is not called, and may be missing.
            by: Each point's group: a column of labels, several columns, or a function that gives
                them for all the points at once.
            **options: Those of `evaluate`.

        Returns:
            An `Estimate` shaped like one value of f. With ``by`` it has a first axis over the
            groups, sorted, whose labels are text. A boolean f gets an interval made for counts.

        Examples:
            >>> from sumwise import sums
            >>> sample = sums.observed(weights=[10, 10, 10, 20, 20, 20])
            >>> sample.total([3, 5, 4, 2, 1, 3])
            240 ± 35
            >>> sample.total([3, 5, 4, 2, 1, 3], by=["b", "a", "b", "a", "a", "b"])
            a  110 ± 55
            b  130 ± 63
        """
        return totals.total(self._question(f, where, by, options))

    def log_total(
        self,
        log_f: Any = None,
        where: Any = None,
        by: Any = None,
        **options: Unpack[EvaluationOptions],
    ) -> Estimate:
        """The logarithm of the total of exp(log_f), for a total beyond the range of a float.

        Args:
            log_f: As f for `total`, but real, and −∞ where f is 0. Without it, the result is the
                logarithm of the population's size, or of a target's total mass.
            where: As for `total`.
            by: As for `total`.
            **options: Those of `evaluate`.

        Returns:
            An `Estimate` shaped as for `total`. Its standard error is the total's relative one.

        Examples:
            >>> from scipy import stats
            >>> from sumwise import sums
            >>> sample = sums.Density(stats.t(5), n=4000).draw(rng=0)
            >>> evidence = sample.log_total(lambda x: -2000 - x**2 / 2)
            >>> round(evidence.value, 1)
            -1999.1
        """
        log_f = np.zeros(len(self)) if log_f is None else log_f
        return log_total(self._question(log_f, where, by, options, is_log=True))

    def mean(
        self, f: Any, where: Any = None, by: Any = None, **options: Unpack[EvaluationOptions]
    ) -> Estimate:
        """The mean of f over the population or a subgroup: its total over its estimated size.

        After `reweight`, this is the self-normalised expectation.

        Args:
            f: As for `total`.
            where: As for `total`. Setting f to 0 outside a subgroup does not give its mean.
            by: As for `total`.
            **options: Those of `evaluate`.

        Returns:
            An `Estimate` shaped as for `total`. The mean of a boolean f is a share, and gets Korn
            and Graubard's interval, which stays between 0 and 1.

        Examples:
            >>> from sumwise import sums
            >>> sample = sums.WithoutReplacement(10**6, n=300).draw(rng=0)
            >>> sample.mean(lambda k: k / 10**6, where=lambda k: k >= 500_000)
            0.750 ± 0.012
            >>> share = sample.mean(lambda k: k % 100 == 0)
            >>> [round(end, 4) for end in share.confidence_interval()]
            [0.0054, 0.0385]

        References:
            Korn and Graubard (1998), Confidence intervals for proportions with small expected
            number of positive counts estimated from survey data,
            https://www150.statcan.gc.ca/n1/pub/12-001-x/1998002/article/4356-eng.pdf.
        """
        return totals.mean(self._question(f, where, by, options))

    def quantile(
        self,
        f: Any,
        q: Any,
        where: Any = None,
        by: Any = None,
        **options: Unpack[EvaluationOptions],
    ) -> Estimate:
        """The least value of f that has a share ``q`` of the population at or below it.

        Args:
            f: As for `total`, but real.
            q: A share from 0 to 1, such as 0.5 for the median, or a list of them.
            where: As for `total`.
            by: As for `total`.
            **options: Those of `evaluate`.

        Returns:
            An `Estimate` with Woodruff's interval, and a first axis over ``q`` if that is a list.
            With ``by``, an axis over the groups comes before it.
            The standard error follows from the width of the 95% interval. An end is infinite if
            too few points lie beyond the quantile to bound it.

        Examples:
            >>> from sumwise import sums
            >>> sample = sums.WithoutReplacement(10_000, n=400).draw(rng=0)
            >>> median = sample.quantile(lambda k: k, 0.5)
            >>> median.value, median.confidence_interval()
            (4897.0, ConfidenceInterval(low=4429.0, high=5334.0))

        References:
            Woodruff (1952), Confidence intervals for medians and other position measures,
            https://doi.org/10.1080/01621459.1952.10483443.
        """
        levels = as_levels(q)
        return quantile(self._question(f, where, by, options), levels)

    def evaluate(self, f: Any, **options: Unpack[EvaluationOptions]) -> Any:
        """The values of f at `points`.

        Args:
            f: As for `total`. A function is called once for each distinct point, so it must not
                be random.
            **options: How to get the values.

        Keyword Args:
            nan_policy: ``"raise"`` (the default), or ``"omit"`` to leave out each point where any
                component is missing, as R's ``na.rm`` does.
            executor: Runs the batches: any ``concurrent.futures.Executor``, or a Dask client.
            batch_size: The number of points in a call. By default batches grow to about a
                second's work, or with an executor the points make 256 batches.
            progress: Whether work that passes two seconds shows a bar; true by default.
            resume: The sample keeps the values of its last 8 functions. By default a call goes on
                from where one with the same function failed or was interrupted. ``True`` also
                reuses those of a finished call, which after pickling go by the function's name,
                and gives a new function those of one that failed. ``False`` evaluates afresh.
                Kept values are used only if f still gives the same at a few of their points.

        Returns:
            An array, or a dict of columns if f names them. Missing values are NaN.

        Examples:
            >>> from sumwise import sums
            >>> sums.observed(weights=[2, 2, 2]).evaluate(lambda row: row**2)
            array([0., 1., 4.])
        """
        found = self._values(f, options)
        values = found.layout.assemble(found.parts.copy())
        if found.layout.labels and len(found.layout.shape) == 1:
            return dict(zip(found.layout.labels, values.T, strict=True))
        return values

    def calibrate(self, x: Any, totals: Any) -> "Sample":
        """The same points, with weights adjusted to give the known totals of other variables.

        The error of an estimate then comes only from what those variables leave unexplained of f.
        Include a column of ones if the population's size is known. Calibrating the result again
        keeps both sets of totals.

        Args:
            x: A column for each total, as a vector, matrix, dict or dataframe; or a column of
                labels; or a function that gives either for all the points at once.
            totals: Each column's total over the population, in order or by name. For labels, a
                mapping from each to the number of units that have it.

        Returns:
            A `Sample`. Some of its weights may be negative if the totals lie far from its own.

        Examples:
            >>> import numpy as np
            >>> from sumwise import sums
            >>> guess = np.arange(10_000.0)
            >>> truth = guess + 100 * np.sin(guess)
            >>> sample = sums.WithoutReplacement(10_000, n=100).draw(rng=0)
            >>> sample.mean(lambda k: truth[k])
            4760 ± 290
            >>> x = {"size": np.ones(100), "guess": guess[sample.points]}
            >>> sample.calibrate(x, {"size": 10_000, "guess": guess.sum()}).mean(lambda k: truth[k])
            4995.0 ± 7.0

        References:
            Deville and Särndal (1992), Calibration estimators in survey sampling,
            https://doi.org/10.1080/01621459.1992.10475217.
        """
        known = as_known_totals(len(self), self._given(x), totals)
        weights = self.weights
        if earlier := self._calibration:
            weights, known = earlier.design_weights, earlier.known + known
        calibration = calibrated(weights, known, self._selection.structure)
        return self._changed(
            _selection=replace(self._selection, weights=Scaled(calibration.weights)),
            _frequency=None,
            _reweighted=self._has_ratios(),
            _calibration=calibration,
        )

    def reweight(self, log_p: Any = None, *, p: Any = None) -> "Sample":
        """The same points, weighted for expectations under a target distribution.

        Reweighting the result again multiplies the two targets, as for a prior and a likelihood.

        Args:
            log_p: The target: a SciPy distribution, a function that gives the log density or log
                mass of all the points at once, or its values at `points`.
            p: The same without the logarithm. Give only one of the two.

        Returns:
            A `Sample`. Its ``total(f)`` is the plain likelihood-ratio estimate, which is unbiased
            and needs a normalised target. ``mean(f)`` is the self-normalised one, which does not.
            ``total()`` estimates the target's normalising constant.

        Examples:
            >>> from scipy import stats
            >>> from sumwise import sums
            >>> sample = sums.Density(stats.norm(0, 2), n=5000).draw(rng=0)
            >>> round(sample.reweight(stats.norm(1, 1)).mean(lambda x: x).value, 1)
            1.0
        """
        self._refuse_calibrated("reweight")
        weights = self._selection.weights * target_at(self.points, log_p, p)
        return self._changed(
            _selection=replace(self._selection, weights=weights), _frequency=None, _reweighted=True
        )

    def thin(self, keep: Any, rng: Rng = None) -> "Sample":
        """A smaller Bernoulli or Poisson sample, as if drawn with frequency ``keep * ν``.

        Args:
            keep: The chance of keeping a point, above 0 and at most 1: a number, one for each
                point, or a function that gives those for all the points at once.
            rng: A seed or a NumPy ``Generator``.

        Returns:
            A `Sample` of the points that were kept.

        Examples:
            >>> from sumwise import sums
            >>> sample = sums.Bernoulli(10_000, q=0.1).draw(rng=0)
            >>> float(sample.thin(0.25, rng=1).weights[0])
            40.0
        """
        self._refuse_calibrated("thin")
        chances = as_chances(keep, self.points)
        entropy = b"".join((as_seed(rng), self._salt, *self._origins))
        selection, rows, seed = thinned(self._selection, chances, entropy)
        frequency = None
        if self._frequency and isinstance(chances, float):
            frequency = ThinnedFrequency(self._frequency, chances)
        return self._changed(
            _selection=selection,
            _frequency=frequency,
            _rows=None if self._rows is None else tables.take(self._rows, rows),
            _memory=self._memory.take(rows),
            _salt=seed,
        )
