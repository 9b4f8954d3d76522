"""The commands for many runs."""

from typing import Annotated

import typer

from fedltsat.cli.options import Jobs, Out, Scenario, Sets, Vary, app, changes_of


@app.command()
def compare(
    scenario: Scenario = None,
    vary: Vary = None,
    seeds: Annotated[
        int, typer.Option(min=1, metavar="N", help="Runs of each combination, from the scenario's seed up.")
    ] = 3,
    starts: Annotated[
        int, typer.Option(min=1, metavar="N", help="Start times of each seed, spread over a day. Hours depend on them.")
    ] = 1,
    sets: Sets = None,
    out: Out = None,
    jobs: Jobs = None,
) -> None:
    """Run every combination of some settings, and tabulate them.

    The same command carries on after an interruption.

    Example: fedltsat compare --vary strategy.name=fedlt --vary strategy.name=fedavg --seeds 5
    """
    from fedltsat.studies.compare import compare
    from fedltsat.studies.design import Design

    compare(Design.parse(scenario, changes_of(sets), vary or []), seeds, starts, out, jobs)


@app.command()
def tune(
    scenario: Scenario = None,
    vary: Vary = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Runs of each combination, from seed 1000 up.")] = 2,
    goal: Annotated[
        str, typer.Option(metavar="final|hours", help="The best final score, or the fewest hours to the target.")
    ] = "final",
    sets: Sets = None,
    out: Out = None,
    jobs: Jobs = None,
) -> None:
    """Search a grid of settings, and write the best scenario.

    With no --vary it searches the strategy's hyperparameters and the step size, on a grid that widens as needed.

    Example: fedltsat tune paper --vary strategy.rho=10,30,100 --vary solver.step-size=0.01,0.03,0.1
    """
    from fedltsat.studies.design import Design
    from fedltsat.studies.tune import tune

    tune(Design.parse(scenario, changes_of(sets), vary or []), seeds, goal, out, jobs)


@app.command()
def reproduce(
    table: Annotated[
        str,
        typer.Argument(
            metavar="field|eurosat|table1|table2|table3",
            help="field is every strategy under the same skies, and eurosat is accuracy against bytes."
            " table3 is the paper's Table 2 with delta feedback.",
        ),
    ],
    quick: Annotated[bool, typer.Option("--quick", help="A shorter form, with one seed.")] = False,
    retune: Annotated[
        bool, typer.Option("--retune", help="Search for the hyperparameters again, and write tuned.toml.")
    ] = False,
    out: Out = None,
    jobs: Jobs = None,
    sets: Sets = None,
) -> None:
    """Repeat a published table.

    In the field's, --set strategy.name=module:Class adds your own strategy as one more row.

    Example: fedltsat reproduce field --quick
    """
    from fedltsat.studies.reproduce import reproduce

    reproduce(table, quick, retune, out, jobs, changes_of(sets))
