// The exceedance curve, with the layer drawn on it as a band that can be dragged or keyed.

import { el, find, number } from "./dom.js";

const BLUE = "#1f5a96";
const TICKS = [2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000];
// How many steps each key moves by. A step is about a two-hundredth of the chart's height.
const KEYS = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1, PageUp: 10, PageDown: -10 };

export class LayerChart {
  #chart;
  #onMove;
  #handles;
  #points = [];
  #low = 0;
  #high = 0;
  #top = 1;

  /** `onMove` gets the new attachment and exhaustion whenever the user moves either. */
  constructor(container, onMove) {
    this.#onMove = onMove;
    this.#handles = {
      band: this.#handle("band", "Whole layer", true, true),
      high: this.#handle("edge high", "Exhaustion of the layer", false, true),
      low: this.#handle("edge low", "Attachment of the layer", true, false),
    };
    container.append(...Object.values(this.#handles));
    const compact = new Intl.NumberFormat("en", {
      notation: "compact",
      maximumSignificantDigits: 4,
    });
    const x = {
      type: "logarithmic",
      title: { display: true, text: "Return period, years" },
      ticks: { callback: (value) => number(value), maxRotation: 0 },
      afterBuildTicks: (axis) => {
        axis.ticks = TICKS.filter((value) => value <= axis.max).map((value) => ({ value }));
      },
      min: TICKS[0],
    };
    const y = {
      min: 0,
      title: { display: true },
      ticks: { callback: compact.format, includeBounds: false },
    };
    this.#chart = new Chart(find("canvas", container), {
      type: "line",
      data: { datasets: [{ data: [], borderColor: BLUE, borderWidth: 2.5, pointRadius: 0 }] },
      options: {
        animation: false,
        maintainAspectRatio: false,
        events: [],
        locale: "en",
        scales: { x, y },
        plugins: { legend: { display: false } },
      },
      plugins: [{ id: "layer", afterDraw: (chart) => this.#place(chart) }],
    });
  }

  /** Draws these points of an exceedance result. `label` says what loss they measure. */
  setCurve(points, label) {
    if (points === this.#points) return;
    this.#points = points;
    this.#chart.data.datasets[0].data = points.map((at) => ({ x: at.return_period, y: at.loss }));
    this.#chart.options.scales.x.max = points.at(-1)?.return_period ?? 1000;
    this.#chart.options.scales.y.title.text = label;
    this.#rescale();
  }

  setLayer(low, high) {
    if (low === this.#low && high === this.#high) return;
    [this.#low, this.#high] = [low, high];
    this.#keepInView();
  }

  #rescale() {
    const rare = this.#points.findLast((point) => point.return_period <= 250)?.loss ?? 0;
    this.#top = Math.max(1.5 * this.#high, Math.min(rare, 4 * this.#high)) || 1;
    this.#chart.options.scales.y.max = this.#top;
    this.#chart.update();
  }

  #keepInView() {
    if (this.#high > 0.95 * this.#top || this.#high < 0.15 * this.#top) this.#rescale();
    else this.#place(this.#chart);
  }

  get #step() {
    const rough = this.#top / 200;
    const power = 10 ** Math.floor(Math.log10(rough));
    return power * ([5, 2].find((factor) => factor * power <= rough) ?? 1);
  }

  #handle(style, label, movesLow, movesHigh) {
    const attributes = { class: style, role: "slider", tabindex: 0, "aria-label": label };
    const handle = el("div", { ...attributes, "aria-orientation": "vertical" }, el("span"));

    // Moves from where the layer was by about `change`, to a round figure.
    const move = (low, high, change) => {
      const from = movesLow ? low : high;
      const least = movesLow ? -low : low - high;
      const most = Math.max(movesHigh ? this.#top - high : high - low, 0);
      const rounded = Math.round((from + change) / this.#step) * this.#step - from;
      const by = Math.min(Math.max(rounded, least), most);
      const moved = (level, moves) => (moves ? Number((level + by).toPrecision(12)) : level);
      const levels = [moved(low, movesLow), moved(high, movesHigh)];
      if (levels[0] === this.#low && levels[1] === this.#high) return;
      [this.#low, this.#high] = levels;
      this.#onMove(...levels);
      this.#place(this.#chart);
    };

    handle.addEventListener("keydown", (event) => {
      if (!(event.key in KEYS)) return;
      event.preventDefault();
      move(this.#low, this.#high, KEYS[event.key] * this.#step);
      this.#keepInView();
    });
    handle.addEventListener("pointerdown", (start) => {
      handle.focus(); // This commits a level that is still being typed.
      const [low, high] = [this.#low, this.#high];
      const perPixel = this.#top / this.#chart.chartArea.height;
      handle.setPointerCapture(start.pointerId);
      handle.onpointermove = (now) => move(low, high, (start.clientY - now.clientY) * perPixel);
    });
    // The scale stays still during a drag, so that the layer stays under the pointer.
    handle.addEventListener("lostpointercapture", () => {
      handle.onpointermove = null;
      this.#keepInView();
    });
    return handle;
  }

  #place({ chartArea: area, scales }) {
    if (!area) return;
    const { band, low, high } = this.#handles;
    const [top, bottom] = [this.#high, this.#low].map((level) => scales.y.getPixelForValue(level));
    for (const [handle, level, pixel] of [
      [band, this.#low, top],
      [low, this.#low, bottom],
      [high, this.#high, top],
    ]) {
      Object.assign(handle.style, {
        left: `${area.left}px`,
        width: `${area.width}px`,
        top: `${pixel}px`,
      });
      const values = { valuemin: 0, valuemax: this.#top, valuenow: level };
      for (const [name, value] of Object.entries(values))
        handle.setAttribute(`aria-${name}`, value);
    }
    band.style.height = `${bottom - top}px`;
    band.setAttribute("aria-valuetext", `${number(this.#low, 7)} to ${number(this.#high, 7)}`);
    low.firstChild.textContent = `Attachment ${number(this.#low, 7)}`;
    high.firstChild.textContent = `Exhaustion ${number(this.#high, 7)}`;
  }
}
