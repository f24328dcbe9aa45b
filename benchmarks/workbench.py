"""How soon a moved layer shows its new price, in a real browser."""

import numpy as np

from tests.browser import LAPTOP, chromium
from tests.servers import serving

# Each turn times, from inside the page: a key press on the layer, until its price has been drawn;
# the same request again, which is cached; and that request with a new seed, which is priced.
TURN = """async ([key, turn]) => {
    const { readTerms } = await import("./app/terms.js");
    const timed = async (work) => {
        await new Promise((resume) => setTimeout(resume, 100));
        const start = performance.now();
        await work();
        return performance.now() - start;
    };
    const moved = await timed(() => new Promise((shown) => {
        const figures = document.querySelector("#figures");
        const watch = new MutationObserver(() => {
            watch.disconnect();
            requestAnimationFrame(() => setTimeout(shown));
        });
        watch.observe(figures, { childList: true });
        document.querySelector(".band").dispatchEvent(new KeyboardEvent("keydown", { key }));
    }));
    const post = (request) => async () => {
        const options = { method: "POST", headers: { "Content-Type": "application/json" } };
        const body = JSON.stringify(request);
        await (await fetch("v1/pricings?wait=9", { ...options, body })).json();
    };
    const cached = await timed(post(readTerms()));
    // Another face value is the same work, but is not in the cache.
    const request = readTerms();
    request.bond.face_value += turn;
    const fresh = await timed(post(request));
    return [moved, cached, fresh];
}"""


def main():
    with serving() as client, chromium() as browser:
        page = browser.new_page(viewport=LAPTOP)
        page.goto(f"{client.base_url}".rstrip("/") + "/app#price")
        page.locator("#figures strong").first.wait_for()
        times = [page.evaluate(TURN, ["ArrowDown", turn]) for turn in range(1, 42)][1:]
    moved, cached, fresh = np.median(times, axis=0)
    pricing = fresh - cached
    print(f"A cached call takes {cached:.1f} ms, and the pricing itself {pricing:.1f} ms more.")
    print(f"A moved layer's price is drawn in {moved:.1f} ms:")
    print(f"  {moved / fresh:.2f} times the two together")
    print(f"  the pricing, and {(moved - pricing) / cached:.1f} cached calls")


if __name__ == "__main__":
    main()
