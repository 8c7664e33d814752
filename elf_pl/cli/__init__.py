"""The ``elf-pl`` command. Heavy imports wait until a command runs, so that ``--help`` answers at once."""

import json
import os
import re
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import elf_pl as elf
from elf_pl.cli import arguments as shared
from elf_pl.cli.arguments import executor_for, noise_from, read_inputs
from elf_pl.cli.checking import check_device
from elf_pl.cli.output import INTERRUPTED, UNCONVERGED, UNDER_WAY, check_plot, sampling_forecast, show

ADVISED_LIMIT = re.compile(r"\b(Pass|or) max_price=(?:math\.)?")  # which a command has as an option


@click.group(context_settings={"show_default": True, "help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(elf.__version__, prog_name="elf-pl")
def cli() -> None:
    """Estimate expectation values with engineered likelihood functions."""


cli.add_command(check_device)


def _submitted(prep: Any, operators: list[Any], cancel: bool, options: dict[str, Any]) -> tuple[list[Any], bool]:
    """Take a run one step on, and say where it stands. Return its results so far, and whether it has ended."""
    parameters = options.pop("parameters", None)
    job = elf.submit([(prep, operator, parameters) for operator in operators], send=not cancel, **options)
    if cancel:
        job.cancel()
    click.echo(job, err=True)
    return job.results, job.has_ended


# An observable such as "-0.5 Z0" looks like an option, so unknown options are taken as arguments.
@cli.command(context_settings={"ignore_unknown_options": True})
@click.argument("circuit")
@click.argument("observable", nargs=-1, required=True)
@click.option("--backend", default="cirq", help="See 'elf-pl backends'.")
@click.option(
    "--noise", type=click.Choice(["auto", "learn", "decay", "none"]), default="auto", help="Without given fidelities."
)
@shared.run_options
@click.option("--seed", type=int, help="Makes the run repeatable.")
@click.option("--journal", metavar="FILE", help="Record the run; the same command resumes it.")
@click.option("--no-wait", is_flag=True, help="Collect what is back, send the next round and exit. Needs --journal.")
@click.option("--cancel", is_flag=True, help="Cancel the jobs of the run in --journal.")
@click.option("--symmetrize-readout/--no-symmetrize-readout", default=None, help="[default: on a noisy backend]")
@click.option("--twirl/--no-twirl", default=None, help="Pauli-twirl two-qubit gates.  [default: on noisy gates]")
@click.option("--workers", type=click.IntRange(1), help="Run each round's circuits in this many local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run them on a Dask cluster.")
@shared.terms_option
@shared.plot_option
def estimate(
    circuit: str,
    observable: tuple[str, ...],
    as_json: bool,
    terms: bool,
    plot: str | None,
    workers: int | None,
    scheduler: str | None,
    no_wait: bool,
    cancel: bool,
    **options: Any,
) -> int:
    """Estimate observables in the state that a circuit prepares. Several share their rounds.

    CIRCUIT is an OpenQASM, QPY or Cirq JSON file. Each OBSERVABLE is a file, or text such as "0.5 Z0 Z1 + X2".
    """
    options["noise"] = noise_from(options["noise"], options.pop("layer_fidelity"), options.pop("spam_fidelity"))
    if (no_wait or cancel) and options["journal"] is None:
        raise click.UsageError("--no-wait and --cancel need --journal, which holds the run")
    check_plot(plot)
    prep, operators = read_inputs(circuit, observable, options)
    try:
        with executor_for(workers, scheduler) as executor, redirect_stdout(sys.stderr):  # a vendor's client may print
            options |= {"executor": executor, "progress": sys.stderr.isatty()}
            if no_wait or cancel:
                results, has_ended = _submitted(prep, operators, cancel, options)
            else:
                results, has_ended = elf.estimate_many(prep, operators, **options), True
    except elf.Interrupted as interrupt:
        click.echo("interrupted; the estimate so far:", err=True)
        show(interrupt.results, observable, as_json, terms, plot)
        return INTERRUPTED
    if not has_ended or (cancel and not any(result.rounds for result in results)):
        if any(result.rounds for result in results) or as_json:
            show(results, observable, as_json, terms, plot)
        return UNCONVERGED if has_ended else UNDER_WAY
    order = options.get("qiskit_order")
    forecasts = [sampling_forecast(r, prep, own, order) for r, own in zip(results, operators)] if plot else []
    return show(results, observable, as_json, terms, plot, forecasts)


@cli.command(context_settings={"ignore_unknown_options": True})
@click.argument("circuit", required=False)
@click.argument("observable", required=False)
@shared.run_options
@click.option("--learn", is_flag=True, help="The run would have to learn the given fidelities.")
@click.option("--value", type=float, help="A guess of the value of one Pauli word.")
@click.option("--backend", help="Use this backend's tariff, limits, qubits and calibration.")
def plan(circuit: str | None, observable: str | None, as_json: bool, **options: Any) -> int:
    """Forecast the bill of a run, beside plain sampling, without running anything.

    With CIRCUIT and OBSERVABLE it forecasts their sum and counts gates; without, one Pauli word.
    """
    if noise := noise_from(None, options.pop("layer_fidelity"), options.pop("spam_fidelity")):
        options["noise"] = noise
    prep, operators = read_inputs(circuit, [] if observable is None else [observable], options)
    forecast = elf.plan(prep=prep, observable=operators[0] if operators else None, **options)
    click.echo(json.dumps(asdict(forecast)) if as_json else forecast)
    return 0 if forecast.reachable else UNCONVERGED


@cli.command()
@click.argument("journal")
@click.option("--noise", type=click.Choice(["learn", "decay", "none"]), help="In place of the run's noise model.")
@shared.fidelity_options
@click.option("--confidence", type=float, help="In place of the run's.")
@click.option("--good-share", type=float, help="For a table: the share of all bitstrings that are good.")
@shared.json_option
@shared.terms_option
@shared.plot_option
def analyze(
    journal: str,
    confidence: float | None,
    good_share: float | None,
    as_json: bool,
    terms: bool,
    plot: str | None,
    noise: str | None,
    **fidelities: Any,
) -> int:
    """Analyse counts again, with no backend.

    JOURNAL is a run's journal, or a table with the columns depth, shots and good, which gives the probability of good.
    """
    check_plot(plot)
    model = noise_from(noise, **fidelities)
    results = elf.analyze_many(journal, noise=model, confidence=confidence, good_share=good_share)
    return show(results, [f"value {number}" for number in range(1, len(results) + 1)], as_json, terms, plot)


@cli.command()
@click.option("--mean", type=float, required=True, help="Of the Gaussian prior on theta.")
@click.option("--std", "--width", type=float, required=True, help="Its standard deviation.")
@click.option("--layers", type=int, required=True, help="The depth L.")
@shared.scheme_option
@click.option("--fidelity", type=float, default=1.0, help="Of the whole circuit.")
@click.option("--seed", type=int, default=0, help="Of the random starts.")
@shared.json_option
@shared.plot_option
def design(mean: float, std: float, as_json: bool, plot: str | None, **options: Any) -> None:
    """Print the best angles for a prior and a depth."""
    check_plot(plot)
    prior = elf.Gaussian(mean, std)
    best = elf.optimize_angles(prior, **options)
    if as_json:
        click.echo(json.dumps(asdict(best) | {"angles": best.angles.tolist()}))
    else:
        chebyshev = round(best.chebyshev, 12)
        click.echo(f"variance reduction  {best.variance_reduction:.6g} (Chebyshev angles: {chebyshev:.6g})")
        for layer, (x, y) in enumerate(best.angles.reshape(-1, 2), 1):
            click.echo(f"layer {layer:<14}U {x:+.9f}   V {y:+.9f}")
    if plot:
        elf.plots.bias(best.angles, prior, options["scheme"]).figure.savefig(plot, dpi=150)


@cli.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
def figures(folder: Path) -> None:
    """Redraw the paper's three figures (L = 1, 2, 3) into FOLDER."""
    folder.mkdir(parents=True, exist_ok=True)
    for layers in (1, 2, 3):
        path = str(folder / f"factor-L{layers}.png")
        check_plot(path)
        elf.plots.paper_figure(layers).savefig(path, dpi=100)
        click.echo(path)


@cli.command()
def backends() -> None:
    """List the installed backends, and how to add the rest."""
    from elf_pl.backends.registry import VENDORS, available_backends

    known = available_backends()
    for name, about in known.items():
        click.echo(f"{name:<24}{about}")
    for name, vendor in VENDORS.items():
        if name not in known:
            click.echo(f"{name:<24}{vendor}: not installed; in a checkout, pip install ./plugins/{name}")


def main(arguments: list[str] | None = None) -> int:
    """Run the command. Any failure is one line on standard error; ELF_PL_DEBUG=1 gives the traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
            return cli.main(arguments, "elf-pl", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.Abort:
        click.echo("interrupted", err=True)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("ELF_PL_DEBUG"):
            raise
        usage = isinstance(error, click.ClickException)
        text = error.format_message() if isinstance(error, click.ClickException) else str(error) or repr(error)
        text = ADVISED_LIMIT.sub(r"\1 --max-price ", text)
        click.echo("error: " + " ".join(" ".join([text, *getattr(error, "__notes__", [])]).split()), err=True)
        return 2 if usage or isinstance(error, ValueError | TypeError) else 1
