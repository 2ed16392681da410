"""Kirby's (1990) chapter 10 on simulated smears: from four cytologists' ratings to a rule."""

import zoo

smears = zoo.simulated_smears(306, seed=1)
consensus = zoo.DawidSkene().fit(smears[["A", "B", "C", "D"]], seed=1).table()
smears["p_abnormal"] = consensus["p_abnormal"].to_numpy()
training, test = smears[:153], smears[153:]

model = zoo.Screening(
    target="p_abnormal",
    columns=["area", "density", "suspects"],
    operator=["confirmed", "grade"],
    select="auto",
)
fit = model.fit(training, seed=1)
print("Simulated smears, with the cytologists' error rates of Table 10.1\n")
print(fit.summary())

rules = fit.trade_off(test)
print("\nThe share of the other half that needs no operator, as in Table 10.2")
print((1 - rules.pivot_table("referred", "lower", "upper")).round(3))

print("\nIts errors as the second stage's cutoff moves, as in Figures 10.1 to 10.9")
print(fit.trade_off(test, lower=0.1, upper=0.8, cutoff=[0.05, 0.25, 0.5, 0.75]).round(3))

print("\nDecisions against the truth, which only a simulation knows")
print(test.join(fit.predict(test)).groupby(["truth", "predicted"]).size().unstack())
