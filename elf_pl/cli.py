"""The ``elf-pl`` command. Heavy imports wait until a command runs, so that ``--help`` answers at once."""

import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import elf_pl as elf

UNCONVERGED, INTERRUPTED = 3, 130  # exit codes; 1 is a failed run and 2 is bad input


def _options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


_scheme = click.option("--scheme", type=click.Choice(["af", "ab"]), default="af", help="Ancilla-free or ancilla-based.")
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else on stdout.")
_plot = click.option("--plot", type=click.Path(dir_okay=False), metavar="FILE", help="Save a plot (.png, .pdf, .svg).")
_terms = click.option("--terms", is_flag=True, help="Also print a table of the observable's terms.")
_fidelities = _options(
    click.option("--layer-fidelity", type=float, help="Known fidelity of one layer."),
    click.option("--spam-fidelity", type=float, help="Known fidelity of preparation and measurement."),
)
_run_options = _options(
    click.option(
        "--precision", type=float, help="Half-width of the interval.  [default: 0.001, or none with --max-queries]"
    ),
    click.option("--confidence", type=float, default=0.95, help="Probability that the interval holds the value."),
    _scheme,
    _fidelities,
    click.option("--max-layers", type=int, help="Most layers in a circuit."),
    click.option("--max-rounds", type=int, help="Most batches, that is waits in a queue."),
    click.option("--max-queries", type=int, help="Most uses of the circuit or its inverse."),
    click.option(
        "--angles", type=click.Choice(["engineered", "chebyshev"]), default="engineered", help="Tune angles, or not."
    ),
    click.option("--work-wires", type=click.IntRange(0, 1000), default=0, help="Spare wires for cheaper reflections."),
    click.option("--qiskit-order", is_flag=True, help="In a dense string such as ZZII, wire 0 is the last letter."),
    _json,
)


def _noise(mode: str | None, layer_fidelity: float | None, spam_fidelity: float | None) -> Any:
    if layer_fidelity is None and spam_fidelity is None:
        return elf.Noise() if mode == "none" else mode
    if mode not in (None, "auto"):
        raise click.UsageError(f"--noise {mode} contradicts a given fidelity")
    return elf.Noise(*(1.0 if value is None else value for value in (layer_fidelity, spam_fidelity)))


def _inputs(circuit: str | None, observable: str | None, options: dict[str, Any]) -> dict[str, Any]:
    """Read the two inputs, and turn the shared options into the library's."""
    from elf_pl.circuits.inputs.pauli_text import TextError, parse_terms
    from elf_pl.files.observable_files import operator_from

    if options["precision"] is None and options["max_queries"] is None:
        options["precision"] = 1e-3
    spare, qiskit_order = options.pop("work_wires"), options.pop("qiskit_order")
    if circuit is None or observable is None:
        if circuit or spare or qiskit_order:
            raise click.UsageError("give both CIRCUIT and OBSERVABLE; --work-wires and --qiskit-order need them")
        return options
    prep = elf.load_circuit(circuit)
    if os.path.exists(observable):  # unlike Path.exists, this takes text of any length
        operator = elf.load_observable(observable, qiskit_order=qiskit_order)
    else:
        try:
            operator = operator_from(parse_terms(observable, qiskit_order))
        except TextError as error:
            like_path = re.search(r"[/\\]|\.[A-Za-z]{2,}$", observable)
            raise ValueError(f"{observable}: no such file" if like_path else f"observable: {error.cause}") from None
    if beyond := [wire for wire in operator.wires if wire not in prep.wires]:
        click.echo(f"warning: {circuit} has no qubit {beyond[0]!r}; it is taken to be in |0>", err=True)
    first = 1 + max(wire for wire in (*prep.wires, *operator.wires) if isinstance(wire, int))
    return options | {"prep": prep, "observable": operator, "work_wires": tuple(range(first, first + spare))}


def _check_plot(path: str | None) -> None:
    """Refuse a plot that could not be saved, before anything is spent."""
    if path is None:
        return
    import matplotlib
    from matplotlib.backend_bases import FigureCanvasBase

    matplotlib.use("Agg")
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: a plot's name must end in .png, .pdf, .svg or another image type")
    if not os.access(Path(path).resolve().parent, os.W_OK):
        raise ValueError(f"{path}: its folder does not exist or cannot be written")


def _show(result: Any, as_json: bool, terms: bool, plot: str | None) -> int:
    table = f"\n\n{result.table()}" if terms else ""
    click.echo(json.dumps(result.to_dict()) if as_json else f"{result}{table}")
    if plot:
        elf.plots.summary(result).savefig(plot, dpi=150)
    return 0 if result.converged else UNCONVERGED


@contextmanager
def _executor(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    if workers and scheduler:
        raise click.UsageError("give --workers or --scheduler, not both")
    if scheduler:
        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                '--scheduler needs Dask: install elf-pl with its extra, as pip install ".[dask]"'
            ) from None
        with Client(scheduler, timeout=10) as client:
            yield client
    elif workers:
        import multiprocessing
        import signal
        from concurrent.futures import ProcessPoolExecutor

        calm = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}  # Ctrl-C is the parent's
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), **calm) as pool:  # type: ignore[call-overload]
            yield pool
    else:
        yield None


@click.group(context_settings={"show_default": True, "help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(elf.__version__, prog_name="elf-pl")
def cli() -> None:
    """Estimate expectation values with engineered likelihood functions."""


# An observable such as "-0.5 Z0" looks like an option, so unknown options are taken as arguments.
@cli.command(context_settings={"ignore_unknown_options": True})
@click.argument("circuit")
@click.argument("observable")
@click.option("--backend", default="cirq", help="See 'elf-pl backends'.")
@click.option("--noise", type=click.Choice(["auto", "learn", "none"]), default="auto", help="Without given fidelities.")
@_run_options
@click.option("--seed", type=int, help="Makes the run repeatable.")
@click.option("--journal", metavar="FILE", help="Record the run; the same command resumes it.")
@click.option("--symmetrize-readout/--no-symmetrize-readout", default=None, help="[default: on a noisy backend]")
@click.option(
    "--twirl/--no-twirl", default=None, help="Pauli-twirl two-qubit gates.  [default: against coherent error]"
)
@click.option("--workers", type=click.IntRange(1), help="Run each round's circuits in this many local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run them on a Dask cluster.")
@_terms
@_plot
def estimate(
    circuit: str,
    observable: str,
    as_json: bool,
    terms: bool,
    plot: str | None,
    workers: int | None,
    scheduler: str | None,
    **options: Any,
) -> int:
    """Estimate an observable in the state that a circuit prepares.

    CIRCUIT is an OpenQASM or Cirq JSON file. OBSERVABLE is a file, or text such as "0.5 Z0 Z1 + X2".
    """
    options["noise"] = _noise(options["noise"], options.pop("layer_fidelity"), options.pop("spam_fidelity"))
    _check_plot(plot)
    options = _inputs(circuit, observable, options)
    try:
        with _executor(workers, scheduler) as executor, redirect_stdout(sys.stderr):  # a vendor's client may print
            result = elf.estimate(**options, executor=executor, progress=sys.stderr.isatty())
    except elf.Interrupted as interrupt:
        click.echo("interrupted; the estimate so far:", err=True)
        _show(interrupt.result, as_json, terms, plot)
        return INTERRUPTED
    return _show(result, as_json, terms, plot)


@cli.command(context_settings={"ignore_unknown_options": True})
@click.argument("circuit", required=False)
@click.argument("observable", required=False)
@_run_options
@click.option("--learn", is_flag=True, help="The run would have to learn the given fidelities.")
@click.option("--value", type=float, help="A guess of the value of one Pauli word.")
@click.option("--backend", help="Count gates after routing on this backend.")
def plan(circuit: str | None, observable: str | None, as_json: bool, **options: Any) -> None:
    """Forecast the cost of a run, beside plain sampling, without running anything.

    With CIRCUIT and OBSERVABLE it forecasts their sum and counts gates; without, one Pauli word.
    """
    options["noise"] = _noise(None, options.pop("layer_fidelity"), options.pop("spam_fidelity")) or elf.Noise()
    forecast = elf.plan(**_inputs(circuit, observable, options))
    click.echo(json.dumps(asdict(forecast)) if as_json else forecast)


@cli.command()
@click.argument("journal")
@click.option("--noise", type=click.Choice(["learn", "none"]), help="In place of the run's noise model.")
@_fidelities
@click.option("--confidence", type=float, help="In place of the run's.")
@_json
@_terms
@_plot
def analyze(
    journal: str,
    confidence: float | None,
    as_json: bool,
    terms: bool,
    plot: str | None,
    noise: str | None,
    **fidelities: Any,
) -> int:
    """Analyse a journal's counts again, with no backend."""
    _check_plot(plot)
    return _show(elf.analyze(journal, noise=_noise(noise, **fidelities), confidence=confidence), as_json, terms, plot)


@cli.command()
@click.option("--mean", type=float, required=True, help="Of the Gaussian prior on theta.")
@click.option("--std", "--width", type=float, required=True, help="Its standard deviation.")
@click.option("--layers", type=int, required=True, help="The depth L.")
@_scheme
@click.option("--fidelity", type=float, default=1.0, help="Of the whole circuit.")
@click.option("--seed", type=int, default=0, help="Of the random starts.")
@_json
@_plot
def design(mean: float, std: float, as_json: bool, plot: str | None, **options: Any) -> None:
    """Print the best angles for a prior and a depth."""
    _check_plot(plot)
    prior = elf.Gaussian(mean, std)
    best = elf.optimize_angles(prior, **options)
    if as_json:
        click.echo(json.dumps(asdict(best) | {"angles": best.angles.tolist()}))
    else:
        click.echo(
            f"variance reduction  {best.variance_reduction:.6g} (Chebyshev angles: {round(best.chebyshev, 12):.6g})"
        )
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
        _check_plot(path)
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
        click.echo("error: " + " ".join(" ".join([text, *getattr(error, "__notes__", [])]).split()), err=True)
        return 2 if usage or isinstance(error, ValueError | TypeError) else 1
