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
ONE_CIRCUIT, SEVERAL = "ionq.result.probabilities.json.v1", "ionq.result.probabilities-aggregate.json.v1"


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

    def probabilities(self, job: Mapping[str, Any], circuits: int) -> list[Mapping[str, float]]:
        """Return each circuit's table. A completed job that names no artifact has its results at the old route."""
        artifact = (job.get("results") or {}).get(SEVERAL if circuits > 1 else ONE_CIRCUIT)
        old_route = "results/probabilities/aggregated" if circuits > 1 else "results/probabilities"
        found = self.call("GET", f"jobs/{job['id']}/" + (f"artifacts/{artifact['id']}" if artifact else old_route))
        return [found[child] for child in job.get("child_job_ids") or found] if circuits > 1 else [found]

    def dollars(self, job_id: str) -> float | None:
        """Return what a job was billed. Some contracts count in credits, and then it is None."""
        cost = self.call("GET", f"jobs/{job_id}/cost").get("cost") or {}
        return float(cost["value"]) if str(cost.get("unit")).lower() == "usd" else None
