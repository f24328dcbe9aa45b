"""`catbond serve --demo`: a first price, over HTTP like any other."""

import json
import sys
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from models.results import PricingResult
from service.commands.summary import summarise_price
from service.kinds import KINDS

_EXAMPLE = "pcs-index"


def show_demo(url: str, key: str | None) -> None:
    """Submit the example to the server at `url`, wait for its price and print it."""
    example = KINDS["pricings"].examples()[_EXAMPLE]
    headers = {"Content-Type": "application/json"}
    if key:
        headers["Authorization"] = f"Bearer {key}"
    opener = build_opener(ProxyHandler({}))

    def call(path: str, body: bytes | None = None) -> Any:
        with opener.open(Request(f"{url}/v1/pricings{path}?wait=5", body, headers)) as reply:
            return json.load(reply)

    print(f"The workbench is at {url}/app\n")
    print(f"{example['summary']}\nPOST {url}/v1/pricings\n", flush=True)
    try:
        job = call("", json.dumps(example["value"]).encode())
        if job["status"] == "running":
            print(
                "Still working. The first run after an install compiles the kernels.\n", flush=True
            )
        elif job["status"] == "queued":
            print("Waiting for a worker to take the job.\n", flush=True)
        while job["status"] in ("queued", "running"):
            job = call(f"/{job['id']}")
    except HTTPError as error:
        job = {"status": "refused", "error": json.load(error)}
    except OSError:  # The server was stopped first.
        return
    if job["status"] == "succeeded":
        print(summarise_price(PricingResult.model_validate(job["result"])))
        print(f"\nReport:    {url}/v1/pricings/{job['id']}/report")
    else:
        reason = job.get("error", {}).get("detail", "It was cancelled.")
        print(f"The example was not priced. {reason}", file=sys.stderr)
    print(f"Workbench: {url}/app\nDocs:      {url}/docs")
    print("Still serving; press Ctrl+C to stop.", flush=True)
