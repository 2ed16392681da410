"""The three analyses of Saldanha (1998), chapter 2."""

import numpy as np

import zoo


def show(title, fit):
    print(f"\n{title}\n{fit.formula}")
    print(f"-2 log-likelihood {-2 * fit.log_likelihood:.2f}, {fit.n_parameters} parameters")
    print(fit.table().round({"deviance": 2, "p_value": 6}))


mice = zoo.datasets.load("mice")
print("Brain compounds in mice (table 2.1): -2 log-likelihood, parameters and deviance")
for formula in ("saturated", "A/AX,AY,AZ/AX,AY,AZ", "location", "A/X,Y,Z/XYZ", "A/X,Y,Z/X,Y,Z"):
    fit = zoo.ConditionalGaussian(discrete="A", model=formula).fit(mice)
    print(f"{fit.formula:<22}{-2 * fit.log_likelihood:8.2f}{fit.n_parameters:4}{fit.deviance:7.2f}")
model = zoo.ConditionalGaussian(discrete="A", model="location", select="chi2")
show("Backward selection from the location model (table 2.2)", model.fit(mice))

# The thesis's likelihoods are of the logs, and those of the option `log` are of the data as given.
iris = zoo.datasets.load("iris").set_axis(list("WXYZI"), axis=1)
iris[list("WXYZ")] = np.log(iris[list("WXYZ")])
fit = zoo.ConditionalGaussian(target="I", select="chi2").fit(iris, seed=1)
show("Irises: sepal length W and width X, petal length Y and width Z, species I (table 2.5)", fit)
print(fit.confusion("resubstitution"))

births = zoo.datasets.load("birthwt").drop_duplicates()
births = births.assign(ptl=births["ptl"] > 0, age=np.log(births["age"]), lwt=np.log(births["lwt"]))
start = "low:smoke, low:ht, low:ui, low:ptl / low:age, low:lwt / age, lwt"
fit = zoo.ConditionalGaussian(model=start, select="chi2").fit(births)
show("Low birth weight (table 2.8)", fit)
for risk in ("smoke", "ui", "ptl"):
    ratio = fit.odds_ratios("low", risk).iloc[0]
    print(f"Odds ratio for {risk}: {ratio.odds_ratio:.1f} ({ratio.lower:.1f} to {ratio.upper:.1f})")
