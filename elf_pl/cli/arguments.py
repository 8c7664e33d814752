"""The options that the commands share, and turning them into the library's."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

import elf_pl as elf


def _options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


scheme_option = click.option(
    "--scheme", type=click.Choice(["af", "ab"]), default="af", help="Ancilla-free or ancilla-based."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else on stdout.")
plot_option = click.option(
    "--plot", type=click.Path(dir_okay=False), metavar="FILE", help="Save a plot (.png, .pdf, .svg)."
)
terms_option = click.option("--terms", is_flag=True, help="Also print a table of the observable's terms.")
fidelity_options = _options(
    click.option("--layer-fidelity", type=float, help="Known fidelity of one layer."),
    click.option("--spam-fidelity", type=float, help="Known fidelity of preparation and measurement."),
)
run_options = _options(
    click.option(
        "--precision", type=float, help="Half-width of the interval.  [default: 0.001, or none with a budget]"
    ),
    click.option("--confidence", type=float, default=0.95, help="Probability that the interval holds the value."),
    click.option(
        "--method", type=click.Choice(["auto", "elf", "folded"]), default="auto", help="Measure with layers or folds."
    ),
    scheme_option,
    fidelity_options,
    click.option("--max-layers", type=float, metavar="N", help="Most layers in a circuit."),
    click.option("--max-rounds", type=float, metavar="N", help="Most batches, that is waits in a queue."),
    click.option("--max-queries", type=float, metavar="N", help="Most uses of the circuit or its inverse."),
    click.option("--max-patches", type=float, metavar="N", help="Most circuits side by side; 1 runs each alone."),
    click.option("--price", metavar="TARIFF", help="As in job=2,circuit=0.3,shot=2.6e-4,gate=1e-7,unit=s."),
    click.option("--max-price", type=float, help="Most that the run may be billed, or inf.  [default: 60 s or 25 USD]"),
    click.option(
        "--angles", type=click.Choice(["engineered", "chebyshev"]), default="engineered", help="Tune angles, or not."
    ),
    click.option("--work-wires", type=click.IntRange(0, 1000), default=0, help="Spare wires for cheaper reflections."),
    click.option(
        "--shorten/--no-shorten", default=None, help="Rewrite the circuit in fewer gates.  [default: where gates run]"
    ),
    click.option("--fractional/--no-fractional", default=None, help="Send ZZ gates.  [default: where they pay]"),
    click.option("--qiskit-order", is_flag=True, help="In a dense string such as ZZII, wire 0 is the last letter."),
    click.option("--dataset", metavar="NAME", help="The operator to read from a HamLib file."),
    json_option,
)


def noise_from(mode: str | None, layer_fidelity: float | None, spam_fidelity: float | None) -> Any:
    if layer_fidelity is None and spam_fidelity is None:
        return elf.Noise() if mode == "none" else mode
    if mode not in (None, "auto"):
        raise click.UsageError(f"--noise {mode} contradicts a given fidelity")
    return elf.Noise(*(1.0 if value is None else value for value in (layer_fidelity, spam_fidelity)))


def _price(text: str) -> Any:
    from elf_pl.inference.pricing.price import BILLED

    amounts: dict[str, Any] = {}
    for part in text.split(","):
        name, _, amount = (piece.strip() for piece in part.partition("="))
        if name == "unit" and amount and name not in amounts:
            amounts[name] = amount
            continue
        if name not in BILLED or name in amounts or not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", amount, re.I):
            raise ValueError(f"--price takes each of {', '.join(BILLED)} once, as in round=2,shot=2.6e-4; got {part!r}")
        amounts[name] = float(amount)
    return elf.Price(**amounts)


def _operator(text: str, qiskit_order: bool, dataset: str | None) -> Any:
    from elf_pl.circuits.inputs.observable_text import parse_terms
    from elf_pl.circuits.inputs.pauli_terms import TextError
    from elf_pl.files.observable_files import operator_from

    if text.startswith("--"):
        raise click.NoSuchOption(text.partition("=")[0])
    if os.path.exists(text) or dataset:  # unlike Path.exists, this takes text of any length
        return elf.load_observable(text, qiskit_order=qiskit_order, dataset=dataset)
    try:
        return operator_from(parse_terms(text, qiskit_order or None))
    except TextError as error:
        like_path = re.search(r"[/\\]|\.[A-Za-z][A-Za-z\d]+$", text)
        raise ValueError(f"{text}: no such file" if like_path else f"observable: {error.cause}") from None


def _leave_out_defaults(options: dict[str, Any]) -> None:
    """A journal's options hold where the command has none. With a budget and no precision, a new run spends that."""
    context, journal = click.get_current_context(), options.get("journal")
    for name in ("confidence", "method", "angles", "noise"):
        is_a_default = context.get_parameter_source(name) is click.core.ParameterSource.DEFAULT
        if is_a_default and isinstance(options.get(name), str | float):
            del options[name]
    has_a_budget = any(options[name] not in (None, math.inf) for name in ("max_queries", "max_price"))
    has_begun = journal is not None and os.path.isfile(journal) and os.path.getsize(journal) > 0
    if options["precision"] is None and (has_begun or not has_a_budget):
        del options["precision"]


def read_inputs(circuit: str | None, observables: Sequence[str], options: dict[str, Any]) -> tuple[Any, list[Any]]:
    """Return the prep and the observables, and turn the shared ``options`` into the library's."""
    _leave_out_defaults(options)
    options["price"] = None if options["price"] is None else _price(options["price"])
    spare, qiskit_order, dataset = (options.pop(name) for name in ("work_wires", "qiskit_order", "dataset"))
    if circuit is None or not observables:
        if circuit or spare or qiskit_order or dataset:
            raise click.UsageError(
                "give both CIRCUIT and OBSERVABLE; --work-wires, --qiskit-order and --dataset need them"
            )
        return None, []
    prep, operators = elf.load_circuit(circuit), [_operator(text, qiskit_order, dataset) for text in observables]
    wires = [wire for operator in operators for wire in operator.wires]
    first = 1 + max(wire for wire in (*prep.wires, *wires) if isinstance(wire, int))
    options["work_wires"] = tuple(range(first, first + spare))
    return prep, operators


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Any]:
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
