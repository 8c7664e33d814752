"""One set of values for the parameters of two circuits."""

from collections.abc import Mapping
from typing import Any

from elf_pl.circuits.inputs.foreign import is_from


def parameter_names(circuit: Any) -> list[str]:
    """Return the names of a Qiskit or Cirq circuit's unbound parameters, in that library's order."""
    if is_from(circuit, "qiskit"):
        return [parameter.name for parameter in getattr(circuit, "parameters", ())]
    if is_from(circuit, "cirq"):
        import cirq

        return sorted(cirq.parameter_names(circuit))
    return []


def _by_name(parameters: Mapping[Any, Any]) -> dict[str, Any]:
    values = {}
    for key, value in parameters.items():
        if type(key).__name__ != "ParameterVector":
            values[str(key)] = value
        elif len(key) == len(value):
            values |= dict(zip(map(str, key), value))
        else:
            raise ValueError(f"parameters gives {len(value)} values for the {len(key)} of {key.name!r}")
    return values


def shares_of(parameters: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """Return the values that each circuit takes, or None for one that takes none."""
    firsts, seconds = parameter_names(first), parameter_names(second)
    if parameters is None or not seconds:
        return parameters, None
    if not firsts:
        return None, parameters
    if firsts == seconds:
        return parameters, parameters
    parameters = getattr(parameters, "param_dict", parameters)
    if not isinstance(parameters, Mapping):
        raise ValueError("the two circuits have different parameters, so give the values by name, in a dict")
    values = _by_name(parameters)
    if unknown := values.keys() - {*firsts, *seconds}:
        raise ValueError(f"parameters names {min(unknown)!r}, which neither circuit has")
    return (
        {name: values[name] for name in firsts if name in values},
        {name: values[name] for name in seconds if name in values},
    )
