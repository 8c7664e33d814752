"""IonQ's API v0.4, with cirq-ionq's credentials, retries and errors.

That client's own requests have no timeout, its listing never ends on ``"next": null``, and it knows no artifacts.
"""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import cirq_ionq
import requests

TIMEOUT = 10.0, 120.0  # seconds to connect, and to wait for an answer
PAGE = 100  # jobs
# Formats of results. IonQ calls the second legacy, and has no other than the third for all circuits of a job at once.
BY_REGISTER, ALL_IONS = "ionq.result.probabilities.json.v2", "output_all"
ONE_CIRCUIT, SEVERAL = "ionq.result.probabilities.json.v1", "ionq.result.probabilities-aggregate.json.v1"

Table = dict[int, float]  # the probability of each state, in which ion 0 is the lowest bit


def _by_state(table: Mapping[str, float]) -> Table:
    return {int(state): chance for state, chance in table.items()}


class Api:
    def __init__(self, service: cirq_ionq.Service) -> None:
        self.service = service

    def call(self, method: str, route: str, **arguments: Any) -> Any:
        client = copy.copy(self.service._client)
        if method == "POST":  # a job whose answer was lost may have arrived, so it is looked for and not sent again
            client.max_retry_seconds = 0

        def request() -> requests.Response:
            url = f"{client.url}/{route}"
            return requests.request(method, url, headers=client.headers, timeout=TIMEOUT, **arguments)

        try:
            return client._make_request(request, {}).json()
        except requests.JSONDecodeError:
            raise ConnectionError(f"the answer to {method} {route} was cut short") from None

    def jobs(self) -> Iterator[dict[str, Any]]:
        """Yield the project's jobs, the newest first."""
        query: dict[str, Any] = {"limit": PAGE}
        while True:
            page = self.call("GET", "jobs", params=query)
            yield from page["jobs"]
            if not page["jobs"] or page.get("next") in (None, "", query.get("next")):
                return
            query["next"] = page["next"]

    def _artifact(self, job: Mapping[str, Any], form: str) -> Any:
        """Return a job's results in one format, or None if it does not offer that."""
        artifact = (job.get("results") or {}).get(form)
        return self.call("GET", f"jobs/{job['id']}/artifacts/{artifact['id']}") if artifact else None

    def _table(self, job: Mapping[str, Any]) -> Table:
        """Return the table of a job of one circuit. One that names no artifact has its results at the old route."""
        if (by_state := self._artifact(job, ONE_CIRCUIT)) is not None:
            return _by_state(by_state)
        if (nested := self._artifact(job, BY_REGISTER)) is not None:
            by_bits = nested["probabilities"]["registers"][ALL_IONS]  # ion 0 is the first character
            return {int(bits[::-1], 2): chance for bits, chance in by_bits.items()}
        return _by_state(self.call("GET", f"jobs/{job['id']}/results/probabilities"))

    def probabilities(self, job: Mapping[str, Any], circuits: int) -> list[Table]:
        """Return each circuit's table. A job of several has a child for each, and may offer their tables at once."""
        if circuits == 1:
            return [self._table(job)]
        children, together = job.get("child_job_ids"), self._artifact(job, SEVERAL)
        if together is None:
            try:
                together = self.call("GET", f"jobs/{job['id']}/results/probabilities/aggregated")
            except cirq_ionq.IonQNotFoundException:
                if not children:
                    raise
                return [self._table(self.call("GET", f"jobs/{child}")) for child in children]
        return [_by_state(together[child]) for child in children or together]

    def dollars(self, job_id: str) -> float | None:
        """Return what a job was billed. Some contracts count in credits, and then it is None."""
        cost = self.call("GET", f"jobs/{job_id}/cost").get("cost") or {}
        return float(cost["value"]) if str(cost.get("unit")).lower() == "usd" else None
