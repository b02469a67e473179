"""`igr reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from igr.cli import terminal
from igr.core.errors import check_choice


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True, help="Rerun a study of the paper.\n\n\b\nExample:\n  igr reproduce stock --methods igr"
    )
    group.command()(stock)
    app.add_typer(group, name="reproduce")


def stock(
    data: Annotated[
        Path | None, typer.Option(help="A folder with the data. Without it they are downloaded once.")
    ] = None,
    methods: Annotated[str, typer.Option(help="Methods to run, separated by commas.")] = "igr",
    k: Annotated[int, typer.Option("--k", help="IGR's largest subset.")] = 2,
    repeats: Annotated[int, typer.Option(help="Random draws of the training rows.")] = 100,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Predict two stocks' returns, and print the paper's figures beside ours.

    \b
    Example:
      igr reproduce stock --methods igr --k 3
    """
    from igr.studies.stock import PAPER_IGR, run_stock_study
    from igr.studies.stock_data import load_stocks

    for method in methods.split(","):
        check_choice("--methods", method.strip(), ("igr",))
    results = run_stock_study(load_stocks(data), k, repeats)
    if as_json:
        terminal.show_json({ticker: {name: asdict(s) for name, s in row.items()} for ticker, row in results.items()})
        return
    headers, cells = ["method"], [f"IGR k = {k}"]
    for ticker, row in results.items():
        headers += [ticker, f"{ticker} (paper)"]
        paper = "{:.3f} ± {:.3f}".format(*PAPER_IGR[k][ticker]) if k in PAPER_IGR else "-"
        cells += [f"{row['igr'].mean:.3f} ± {row['igr'].std:.3f}", paper]
    terminal.say(f"Worst test R², mean ± standard deviation over {repeats} repeats. Higher is better.\n")
    terminal.show_table(headers, [cells])
