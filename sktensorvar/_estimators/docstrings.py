"""The sections that the estimators' docstrings share."""

import inspect
import textwrap

OWN_LAG_MEAN = """\
    own_lag_mean : float, default=0.0
        The prior mean of each series' coefficient on its own first lag. 1 suits data in levels.
"""

_SECTIONS = """
    Parameters
    ----------
    lags : int, optional
        P, the number of lags. The default is 5, or for a lag matrix as many as its columns hold.
@parameters\
    volatility : {"stochastic", "constant"}, default="stochastic"
    volatility_floor : float or None, default=0.01
        The least standard deviation of a shock, as a share of its series' typical one. A series
        that is rounded or stands still gets a higher floor from its data, and forecasts get a
        ceiling. None removes these three limits and the Minnesota prior's minimum variance, which
        gives exactly the priors of Luo and Griffin.
    covariance : {"cholesky", "order_invariant"}, default="cholesky"
        Whether the matrix H that makes residuals independent is triangular, so that the order of
        the columns matters, or unrestricted.
    errors : {"normal", "student_t"}, default="normal"
        With Student-t shocks, an outlier in one series or in a whole period gets little weight, and
        does not raise the volatility.
    outliers : bool, default=False
        Whether a few values may be one-off jumps that do not propagate, as in 2020. They are then
        kept out of the lags. The level of a differenced series keeps its jump.
    memory : sequence of floats, optional
        M half-lives, in periods, of exponentially weighted sums of each series' past, which are
        regressors beside the lags. With differenced data they let levels return to their trends,
        and to each other. In a tensor model, their coefficients across series have low rank.
    steady_state : dict, optional
        Maps a series to its long-run mean, or to a pair of that and its prior standard deviation.
        That mean holds with the regressors at their means, and dummies of rare events at zero.
    block_exogenous : name, position or list of them, optional
        Series that the others never move, at once or with a lag, whatever the columns' order.
    satellites : "auto", list of names or None, default="auto"
        Series that nearly repeat others, as real money does money and prices. Each gets a
        regression on the current and past values of the others, in place of its rows of the lag
        coefficients and of H. Otherwise they keep the chains from converging. "auto" finds them,
        unless the covariance is order-invariant. None gives the paper's model.
    stable : bool, default=False
        Whether to keep only draws without explosive roots. Chains run on until they have enough.
    exog : name, position or list of them, optional
        The K columns of `X` that are regressors, such as trends and dummies, and are not modelled.
        Each enters every equation of its own period.
    aggregates : dict, optional
        Maps each lower-frequency series to "mean", "sum" or "last", which says how it aggregates a
        hidden series at the table's frequency. Each value must be in the last row of its period.
    components : list, default=()
        Further terms of the model, or terms that replace those which the other parameters ask for.
        `AutoVAR` sets its members' priors in this way. The manual's page on contributing shows how
        to write one.
    fit_intercept : bool, default=True
    standardize : bool, default=True
        Whether to sample with each series divided by its standard deviation. The priors are made
        for that scale. Results are in the units of the data either way.
    n_draws, n_burn, thin : int, default=2000, 2000 and 1
        Draws kept per chain, sweeps discarded first, and sweeps per kept draw.
    n_chains : int, default=1
    n_jobs : int, optional
        How many chains run at once, or -1 for one per core. Results never depend on it.
    warm_start : bool, default=False
        Whether `fit` continues the last fit's chains, on the same or a longer sample. They keep
        their random streams, and a tensor model's keep their ranks.
    random_state : int, RandomState or Generator, optional
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one on a terminal or in a notebook, once the
        fit has taken two seconds.

    Attributes
    ----------
    coef_ : array of shape (N, N·P)
        The posterior mean. Column (p − 1)·N + j is series j at lag p.
    intercept_ : array of shape (N,)
        The posterior mean.
    memory_coef_ : array of shape (N, N·M)
        The posterior mean. Column h·N + j is series j's memory with half-life number h, from 0. It
        sums the series' distances from its sample mean, or from its steady state if that is given.
    exog_coef_ : array of shape (N, K)
        The posterior mean, with the regressors in the order of `exog`.
    satellites_ : list
        The names of the satellites, or their positions if the columns had no names.
@attributes\
    posterior_ : Posterior
        The draws: see `posterior_.draws` and `posterior_.log_variance`.
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the columns of `X` were named.

    Examples
    --------
    >>> from sktensorvar.datasets import load_us_macro
    >>> model = @name(lags=2, n_burn=200, n_draws=200, random_state=0)
    >>> model.fit(load_us_macro()).coef_.shape
    (10, 20)
    >>> model.forecast(8).mean.shape
    (8, 10)
    """


def document(estimator: type, parameters: str, attributes: str = "") -> None:
    """Append the shared sections to an estimator's docstring, with its own entries inserted."""
    sections = _SECTIONS.replace("@name", estimator.__name__)
    sections = sections.replace("@parameters", parameters).replace("@attributes", attributes)
    summary = textwrap.indent(inspect.cleandoc(estimator.__doc__ or ""), "    ").lstrip()
    estimator.__doc__ = f"{summary}\n{sections}"
