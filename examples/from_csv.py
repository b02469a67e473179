"""From a CSV file to a saved model, a report and predictions: what `igr fit` and `igr predict` do."""

import polars as pl

import igr
from igr.io import read_moments
from igr.report import write_report
from igr.studies import demo_table

demo_table().write_csv("farms.csv")  # Stands for a file of your own.

data = read_moments("farms.csv", target="harvest", env="farm")
model = igr.IGRCV().fit_moments(data.moments)
model.save("model.json")
write_report(model, "farms.html", notes=data.notes)

new = demo_table(shifted=True)
predictions = igr.load("model.json").predict(new.select(model.feature_names_))
errors = (pl.col("harvest") - pl.col("prediction")) ** 2
print(new.with_columns(prediction=predictions).group_by("farm", maintain_order=True).agg(error=errors.mean()))
