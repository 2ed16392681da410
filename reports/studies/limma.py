"""The peer of the expression models: the moderated t of Smyth (2004), for two conditions."""

import numpy as np
from scipy import optimize, special, stats


def adjusted_p_values(logs, second):
    """By Benjamini and Hochberg's rule. `logs` is genes by samples, and `second` marks samples."""
    a, b = logs[:, ~second], logs[:, second]
    df = len(second) - 2
    variances = sum(x.var(axis=1) * x.shape[1] for x in (a, b)) / df
    prior_df, prior_variance = _prior(variances, df)
    moderated = prior_variance + (variances - prior_variance) * df / (df + prior_df)
    t = (b.mean(axis=1) - a.mean(axis=1)) / np.sqrt(moderated * (1 / a.shape[1] + 1 / b.shape[1]))
    total_df = min(df + prior_df, df * len(logs))
    return stats.false_discovery_control(2 * stats.t.sf(np.abs(t), total_df))


def _prior(variances, df):
    """Match the mean and variance of the log variances (Smyth 2004, section 6.2)."""
    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances))) - _mean_log(df)
    excess = logs.var(ddof=1) - special.polygamma(1, df / 2)
    if excess < 1e-8:
        return np.inf, np.exp(logs.mean())
    prior_df = optimize.brentq(lambda d: special.polygamma(1, d / 2) - excess, 1e-3, 1e9)
    return prior_df, np.exp(logs.mean() + _mean_log(prior_df))


def _mean_log(df):
    """Of a chi-square over its degrees of freedom."""
    return special.digamma(df / 2) - np.log(df / 2)
