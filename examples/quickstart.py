"""Fit a model to rows from two environments, test it in a third, and write its report."""

import numpy as np
from sklearn.linear_model import LinearRegression

from igr import IGRCV
from igr.report import write_report
from igr.theory import LinearSCM, sample_environments

# x0 causes y. x1 is an effect of y, by a link that differs from one environment to the next.
first = LinearSCM({"y": {"x0": 1.0}, "x1": {"y": 1.5}})
second, unseen = (first.intervene(edges={"x1": {"y": link}}) for link in (0.3, -1.0))
X, y, env = sample_environments([first, second], 1000, seed=0)
X_new, y_new = unseen.sample(1000, seed=1)

model = IGRCV().fit(X, y, env=env)
print(model.summary(), end="\n\n")
for name, fitted in (("IGR", model), ("least squares", LinearRegression().fit(X, y))):
    print(f"Error of {name} in the unseen environment: {np.mean((fitted.predict(X_new) - y_new) ** 2):.2f}")
write_report(model, "quickstart.html")
