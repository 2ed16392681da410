"""The peers of the expression models, for two conditions: the moderated t and voom.

Values are genes by samples, and `second` marks the samples of the second condition.
"""

import numpy as np
from scipy import optimize, special, stats


def adjusted_p_values(logs, second, weights=None):
    """The moderated t (Smyth 2004), by Benjamini and Hochberg's rule.

    A gene without two values in each condition is not tested, and gets NaN.
    """
    if weights is None and not np.isnan(logs).any():
        a, b = logs[:, ~second], logs[:, second]
        squares = sum(x.var(axis=1) * x.shape[1] for x in (a, b))
        change, scale = b.mean(axis=1) - a.mean(axis=1), 1 / a.shape[1] + 1 / b.shape[1]
        return _moderated(change, scale, squares, len(second) - 2)
    present = ~np.isnan(logs)
    tested = (present[:, second].sum(axis=1) > 1) & (present[:, ~second].sum(axis=1) > 1)
    weights = (present * (1.0 if weights is None else weights))[tested]
    logs, sides = np.nan_to_num(logs[tested]), np.column_stack([~second, second])
    totals = weights @ sides
    means = (weights * logs) @ sides / totals
    squares = (weights * (logs - means @ sides.T) ** 2).sum(axis=1)
    found, df = np.full(len(tested), np.nan), present[tested].sum(axis=1) - 2
    found[tested] = _moderated(means[:, 1] - means[:, 0], (1 / totals).sum(axis=1), squares, df)
    return found


def voom(counts, second, sizes):
    """The moderated t on log counts, weighted by their mean-variance trend (Law et al. 2014).

    `sizes` are the libraries' relative sizes. The trend is a local linear fit, as lowess is.
    """
    logs, sides = np.log2((counts + 0.5) / sizes), np.column_stack([~second, second])
    fitted = logs @ sides / sides.sum(axis=0) @ sides.T
    root_sd = (((logs - fitted) ** 2).sum(axis=1) / (len(second) - 2)) ** 0.25
    level = logs.mean(axis=1) + np.log2(sizes).mean()
    grid, trend = np.quantile(level, np.linspace(0, 1, 40)), []
    for at in grid:
        away = np.abs(level - at)
        near = (1 - np.minimum(away / np.median(away), 1) ** 3) ** 3
        trend.append(np.polyfit(level - at, root_sd, 1, w=np.sqrt(near))[1])
    return adjusted_p_values(logs, second, np.interp(fitted + np.log2(sizes), grid, trend) ** -4)


def _moderated(change, scale, squares, df):
    variances = squares / df
    prior_df, prior_variance = _prior(variances, df)
    moderated = prior_variance + (variances - prior_variance) * df / (df + prior_df)
    t, total_df = change / np.sqrt(moderated * scale), np.minimum(df + prior_df, df * len(change))
    return stats.false_discovery_control(2 * stats.t.sf(np.abs(t), total_df))


def _prior(variances, df):
    """Match the mean and variance of the log variances (Smyth 2004, section 6.2)."""
    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances))) - _mean_log(df)
    excess = logs.var(ddof=1) - np.mean(special.polygamma(1, df / 2))
    if excess < 1e-8:
        return np.inf, np.exp(logs.mean())
    prior_df = optimize.brentq(lambda d: special.polygamma(1, d / 2) - excess, 1e-3, 1e9)
    return prior_df, np.exp(logs.mean() + _mean_log(prior_df))


def _mean_log(df):
    """Of a chi-square over its degrees of freedom."""
    return special.digamma(df / 2) - np.log(df / 2)
