"""`opftir analyze`."""

from collections.abc import Iterator
from pathlib import Path

import click

from opftir.analysis.batch import Outcome, analyze_items
from opftir.analysis.method_file import load_method
from opftir.analysis.rows import COLUMNS, REGION_COLUMNS, region_rows, rows
from opftir.cli.inputs import Batch, Refusals, batches, method_and_files, progress
from opftir.cli.tables import Row, format_option, print_table
from opftir.errors import warn
from opftir.quant.method import Method


@click.command("analyze")
@method_and_files
@click.option("--interferents", is_flag=True, help="Print the interferents' amounts too.")
@click.option("--regions", is_flag=True, help="Print each region's shift, axis and misfit instead.")
@click.option(
    "--jobs", "-j", type=click.IntRange(0, 1024), default=1, help="Processes; 0 for one a core."
)
@click.option("--cluster", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
@format_option
def command(
    method_file: Path,
    files: tuple[Path, ...],
    conditions: Path | None,
    interferents: bool,
    regions: bool,
    jobs: int,
    cluster: str | None,
    style: str,
) -> None:
    """Quantify gases in interferograms or single beams, with no background spectrum.

    FILE may be a folder, or a node folder. A node's new results are stored beside its old ones.
    """
    method = load_method(method_file)
    todo = batches(files, conditions)
    outcomes = (each for batch in todo for each in _outcomes(method, batch, jobs, cluster))

    def table(refusals: Refusals) -> Iterator[Row]:
        for outcome in progress(outcomes, sum(batch.count for batch in todo), "Analysing"):
            source, result = outcome.item.source, outcome.result
            if outcome.error:
                refusals.report(outcome.error)
            if result and result.rejection:
                warn(f"{source}: rejected: {result.rejection}")
            if result and regions:
                yield from region_rows(source, result)
            elif result:
                yield from rows(source, outcome.time, result, interferents)

    with Refusals() as refusals:
        print_table(REGION_COLUMNS if regions else COLUMNS, table(refusals), style)


def _outcomes(method: Method, batch: Batch, jobs: int, cluster: str | None) -> Iterator[Outcome]:
    outcomes = analyze_items(method, batch.items, jobs, cluster)
    if batch.node_folder is None:
        return outcomes
    from opftir.node.reprocess import store_outcomes

    return store_outcomes(batch.node_folder, method, outcomes)
