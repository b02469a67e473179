"""`igr demo`."""

from typing import Annotated

import typer

from igr.cli import terminal


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    rows: Annotated[int, typer.Option(help="Rows simulated for each farm.")] = 1000,
    seed: Annotated[int, typer.Option(help="The seed of the simulation.")] = 0,
) -> None:
    """See the method work on simulated data with known causes.

    \b
    Example:
      igr demo
    """
    from igr.studies.demo import run_demo

    result = run_demo(rows, seed)
    model = result.model
    terminal.say(f"Predicting a simulated harvest from {rows:,} rows on each of {len(model.environments_)} farms.")
    terminal.say("Its effects predict it well, but differently on each farm.\n")
    columns = result.causal_coef, result.least_squares.coef_, model.coef_
    terminal.show_table(
        ["feature", "role", "true coefficient", "least squares", "IGR", "instability"],
        [
            [name, role, *(f"{coef[j]:.2f}" if coef[j] else "-" for coef in columns), f"{model.weights_[j]:.3f}"]
            for j, (name, role) in enumerate(result.roles.items())
        ],
        left=(0, 1),
    )
    terminal.say()
    terminal.show_table(
        ["mean squared error on", "least squares", "IGR", "true causes"],
        [[setting, *(f"{error:.2f}" for error in errors)] for setting, errors in result.errors.items()],
    )
    plain, guided, _ = (max(column) for column in zip(*result.errors.values(), strict=True))
    terminal.say(f"\nWorst error: {guided:.2f} for IGR, {plain:.2f} for least squares.")
    terminal.say("On your own data: igr fit data.csv --target COLUMN --env COLUMN")
