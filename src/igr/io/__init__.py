"""Tables as people save them: one reader that streams files into moments, arrays or predictions."""

from igr.io.grids import Field, read_field
from igr.io.options import ReadOptions
from igr.io.plan import Columns
from igr.io.predicting import predict_batches
from igr.io.recipe import Recipe
from igr.io.rows import TableRows, read_rows
from igr.io.streaming import read_moments
from igr.io.summaries import TableMoments
from igr.io.writing import write_table

__all__ = [
    "Columns",
    "Field",
    "ReadOptions",
    "Recipe",
    "TableMoments",
    "TableRows",
    "predict_batches",
    "read_field",
    "read_moments",
    "read_rows",
    "write_table",
]
