"""``elf-pl check-device``: what it asks before it spends, and what it prints after."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from elf_pl.cli import arguments as shared
from elf_pl.cli.output import INTERRUPTED, UNCONVERGED

if TYPE_CHECKING:
    from elf_pl.frontends.device_check import CheckOutcome, DeviceCheck, Finding

VERDICTS = {
    "passed": "passed: the intervals are as honest as six values can show",
    "inconclusive": "inconclusive: a method gave no interval that is narrow enough to test",
    "failed": "failed: do not trust elf-pl's intervals on this device",
}


def _proposal(check: "DeviceCheck") -> str:
    from elf_pl.inference.run.result import amount, counted

    forecasts = check.forecasts()
    circuits = counted(sum(len(own.values) for own in forecasts), "circuit")
    rounds = counted(sum(own.rounds for own in forecasts), "round")
    return (
        f"This measures {circuits} of known value on {check.backend.name}, in about {rounds}.\n"
        f"It spends up to {amount(check.limit, check.unit)}."
    )


def _row(finding: "Finding") -> str:
    result = finding.result
    raw = "" if result.raw is None else f"{result.raw:.4f}"
    covered = "NO" if not finding.covered else "too wide" if finding.is_too_wide else "yes"
    numbers = f"{finding.exact:>8.4f}{raw:>9}{result.value:>9.4f}{result.half_width:>8.4f}"
    return f"{finding.name:<25}{finding.method:<7}{numbers}  {covered}"


def _patch_rows(finding: "Finding") -> list[str]:
    """Return each patch's own estimate, if the circuit ran side by side."""
    rows = [f"{finding.name}, patch by patch; the exact value is {finding.exact:.4f}"]
    for patch in finding.result.patches:
        found = "  left out as broken"
        if patch.value is not None and patch.interval is not None:
            found = f"{patch.value:>9.4f}{(patch.interval[1] - patch.interval[0]) / 2:>8.4f}"
        rows.append(f"  {' '.join(map(str, patch.qubits)):<47}{found}")
    return [*rows, ""] if finding.result.patches else []


def _automatic_journals(outcome: "CheckOutcome") -> list[str]:
    records = (finding.result.provenance for finding in outcome.findings)
    return list(dict.fromkeys(record.journal for record in records if record and record.journal))


def _as_text(outcome: "CheckOutcome", unit: str) -> str:
    from elf_pl.inference.run.result import amount

    findings = outcome.findings
    meter = "not reported" if outcome.by_meter is None else amount(outcome.by_meter, unit)
    warnings = [f"warning, {own.name}: {text}" for own in findings for text in own.result.warnings]
    warnings += [f"warning: too little of the limit was left to run the method {own}" for own in outcome.skipped]
    lines = [
        *(row for own in findings for row in _patch_rows(own)),
        f"{'circuit':<25}{'method':<7}{'exact':>8}{'raw':>9}{'value':>9}{'+-':>8}  covered",
        *map(_row, findings),
        "",
        *warnings,
        f"covered         {sum(own.covered for own in findings)} of {len(findings)} intervals at 95%",
        *(f"journal         {file}" for file in _automatic_journals(outcome)),
        f"our price       {amount(outcome.by_tariff, unit)}",
        f"vendor's meter  {meter}",
        VERDICTS[outcome.verdict],
    ]
    return "\n".join(lines)


def _as_dict(outcome: "CheckOutcome", unit: str) -> dict[str, Any]:
    circuits = [
        {"name": own.name, "exact": own.exact, "covered": own.covered, "result": own.result.to_dict()}
        for own in outcome.findings
    ]
    bill = {"price": outcome.by_tariff, "meter": outcome.by_meter, "unit": unit}
    return {"verdict": outcome.verdict, **bill, "circuits": circuits, "skipped": outcome.skipped}


@click.command("check-device")
@click.argument("backend")
@click.option("--max-price", type=float, help="Most that the check may be billed.  [default: 50 s; none in money]")
@click.option(
    "--journals",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Record the check; the same command resumes it.",
)
@click.option("--seed", type=int, help="Makes the check repeatable on a simulator.")
@click.option("--yes", is_flag=True, help="Spend without asking.")
@click.option("--list", "listing", is_flag=True, help="Only list the processors of your account, as for ibm.")
@shared.json_option
def check_device(
    backend: str,
    max_price: float | None,
    journals: Path | None,
    seed: int | None,
    yes: bool,
    listing: bool,
    as_json: bool,
) -> int:
    """Measure circuits of known value with both methods, and say whether the intervals covered and what it cost.

    BACKEND is a name that --list gives, or ibm:fake_manila for a free rehearsal. It asks before it spends.
    """
    from elf_pl.backends.registry import processors_of
    from elf_pl.frontends.device_check import DeviceCheck

    if listing:
        with redirect_stdout(sys.stderr):
            names = processors_of(backend)
        click.echo(json.dumps({"backends": names}) if as_json else "\n".join(names) or "none is at work")
        return 0
    with redirect_stdout(sys.stderr):  # a vendor's client may print
        check = DeviceCheck(backend, max_price, journals, seed)
        click.echo(_proposal(check), err=True)
        if not (yes or click.confirm("Go on?", err=True)):
            click.echo("nothing was sent", err=True)
            return INTERRUPTED
        outcome = check.run()
    click.echo(json.dumps(_as_dict(outcome, check.unit)) if as_json else _as_text(outcome, check.unit))
    return 0 if outcome.verdict == "passed" else UNCONVERGED
