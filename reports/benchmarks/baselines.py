"""Each family as a competent user would write it in PyMC, sampled with `pm.sample`'s defaults."""

import numpy as np
import pymc as pm

import zoo


def discriminant():
    conn = zoo.datasets.load("conn").dropna()
    x = np.log(conn[["age", "potassium", "co2", "renin"]])
    x = (x - x.mean()) / x.std()
    with pm.Model() as model:
        for kind, members in x.groupby(conn["type"]):
            mean = pm.Normal(f"mean_{kind}", 0, 10, shape=4)
            sd = pm.HalfNormal.dist(2.5, shape=4)
            factor, _, _ = pm.LKJCholeskyCov(f"covariance_{kind}", n=4, eta=1, sd_dist=sd)
            pm.MvNormal(f"cases_{kind}", mean, chol=factor, observed=members.to_numpy())
    return model


def sample(family):
    with globals()[family]():
        return pm.sample(chains=4, random_seed=1, progressbar=False)
