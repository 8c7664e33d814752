"""What a managed simulator costs. It bills each task's running time, which is not known before the task has run."""

import elf_pl as elf

LEAST_SECONDS = 3.0  # that a task is billed for, as in the SDK's cost tracker
SECONDS_A_SHOT = 1e-5  # our own estimate. The state is worked out once, whatever the shots
SECONDS_A_MINUTE = 60


def simulator_bill(dollars_a_minute: float, seconds: float) -> float:
    return dollars_a_minute * max(seconds, LEAST_SECONDS) / SECONDS_A_MINUTE


def simulator_price(dollars_a_minute: float, longest_task: float = 0.0) -> elf.Price:
    """Return the tariff at which every task takes as many seconds as the longest so far."""
    a_shot = dollars_a_minute * SECONDS_A_SHOT / SECONDS_A_MINUTE
    return elf.Price(job=simulator_bill(dollars_a_minute, longest_task), shot=a_shot, unit="USD")
