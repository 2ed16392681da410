"""Conn's and Cushing's syndromes, as Hirst (1988, chapters 1 and 6) analyses them."""

import zoo

conn = zoo.datasets.load("conn")
model = zoo.Discriminant(
    target="type",
    columns=["age", "potassium", "co2", "renin"],
    log=True,
    covariance="unrelated",
    class_priors="equal",
)
fit = model.fit(conn, seed=1)
print(fit.summary())
print("\nEvery estimate of the log odds of type 1 over type 2")
print(fit.log_odds().round(2))
print("\nThe same intervals from 4,000 exact posterior draws")
print(model.sample(conn, seed=1, progress=False).table()[["lower", "upper"]].round(2))

steroids = ["cortisol", "cortisone", "ths", "pregnanetriol"]
rule = zoo.Discriminant(target="type", columns=steroids, plug_in=True, class_priors="equal")
fit = rule.fit(zoo.datasets.load("cushing"), seed=1)
print("\nCushing's syndrome, leaving one out (Table 6.1b)")
print(fit.confusion("leave-one-out"))
print(fit.error_rates().round(3))
