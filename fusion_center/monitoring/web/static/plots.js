// The stem plot and the trends, drawn by uPlot.

import { number, setText, tick } from "./text.js";

const WHOLE_STEPS = [0, 1, 2, 3, 4, 5].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
const SECOND_STEPS = [5, 10, 15, 30, 60, 120, 300];
const SHORTEST_TREND = 10; // seconds
const HINT = matchMedia("(hover: none)").matches ? "" : "Drag to zoom, double-click for all";

// A function, so that each redraw follows the light or dark scheme.
const color = (name, opacity = "") => () =>
  getComputedStyle(document.body).getPropertyValue(name).trim() + opacity;

function axis(options) {
  return {
    stroke: color("--muted"),
    font: "11px system-ui, sans-serif",
    grid: { stroke: color("--line"), width: 1 },
    ticks: { show: false },
    gap: 4,
    ...options,
  };
}

function valueAxis(options) {
  const widest = (labels) => Math.max(2, ...(labels ?? []).map((label) => label.length));
  return axis({
    values: (_, splits) => splits.map(tick),
    size: (_, labels) => 10 + 7 * widest(labels),
    ...options,
  });
}

function mount(element, options) {
  const size = () => ({ width: element.clientWidth, height: element.clientHeight });
  const plot = new uPlot({ ...size(), legend: { show: false }, ...options }, [[], []], element);
  new ResizeObserver(() => plot.setSize(size())).observe(element);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  return plot;
}

/** Zeros get no stem, which keeps thousands of coefficients readable. */
function stemPaths(plot, series, first, last) {
  const [stroke, fill] = [new Path2D(), new Path2D()];
  const base = plot.valToPos(0, "y", true);
  const radius = (last - first > plot.width / 3 ? 2 : 3) * devicePixelRatio;
  for (let k = first; k <= last; k++) {
    const value = plot.data[series][k];
    if (!value || k < plot.scales.x.min || k > plot.scales.x.max) continue;
    const [x, y] = [Math.round(plot.valToPos(k, "x", true)), plot.valToPos(value, "y", true)];
    stroke.moveTo(x, base);
    stroke.lineTo(x, y);
    fill.moveTo(x + radius, y);
    fill.arc(x, y, radius, 0, 2 * Math.PI);
  }
  return { stroke, fill };
}

/** The nonzero within a few pixels of the pointer, where many coefficients share a pixel. */
function nearestStem(plot, series, index) {
  const reach = (8 * (plot.scales.x.max - plot.scales.x.min)) / plot.width;
  for (let distance = 0; distance <= reach; distance++) {
    for (const k of [index - distance, index + distance]) if (plot.data[series][k]) return k;
  }
  return index;
}

export class Stems {
  #plot;
  #names = [];
  #values = [];

  constructor(element, caption) {
    const describe = ({ cursor: { idxs } }) => {
      const k = idxs?.[1];
      const pointed = k != null && `${number(this.#values[k])} at ${this.#names[k]}`;
      setText(caption, pointed || HINT);
    };
    const [stroke, fill] = [color("--accent"), color("--accent")];
    this.#plot = mount(element, {
      padding: [10, 20, 0, 0],
      cursor: { y: false, dataIdx: nearestStem },
      scales: {
        x: { time: false, range: (_, low, high) => this.#indexRange(low, high) },
        y: { range: (_, low, high) => aroundZero(low, high) },
      },
      axes: [axis({ incrs: WHOLE_STEPS, size: 24, grid: { show: false } }), valueAxis()],
      series: [{}, { stroke, fill, width: 1.5, paths: stemPaths, points: { show: false } }],
      hooks: { setCursor: [describe], setData: [describe] },
    });
  }

  /** `heights` are the `values`, or their magnitudes if those are complex. */
  show(names, values, heights) {
    const plot = this.#plot;
    const resized = values.length !== this.#values.length;
    [this.#names, this.#values] = [names, values];
    plot.setData([[...heights.keys()], heights], resized);
    // This keeps the reader's zoom, and fits the heights to it.
    if (!resized) plot.redraw();
  }

  #indexRange(low, high) {
    const count = this.#values.length;
    const margin = 0.5 + count / 200;
    return [low <= 0 ? -margin : low, high >= count - 1 ? count - 1 + margin : high];
  }
}

function aroundZero(low, high) {
  const [bottom, top] = [Math.min(0, low), Math.max(0, high)];
  const margin = 0.06 * (top - bottom) || 1;
  return [bottom - margin, top + margin];
}

function wholeDecades(low, high) {
  return [10 ** Math.floor(Math.log10(low)), 10 ** Math.floor(Math.log10(high) + 1)];
}

/** At most four powers of ten. */
function decades(plot, axis, low, high) {
  const [first, last] = [low, high].map((value) => Math.round(Math.log10(value)));
  const step = Math.ceil((last - first) / 3);
  return [0, 1, 2, 3].map((n) => first + n * step).filter((n) => n <= last).map((n) => 10 ** n);
}

function ago(seconds) {
  if (seconds === 0) return "now";
  return seconds % 60 ? `${seconds} s` : `${seconds / 60} min`;
}

export class Trend {
  #plot;

  constructor(element, { integer = false, logarithmic = false } = {}) {
    let steps = integer ? { incrs: WHOLE_STEPS } : {};
    if (logarithmic) steps = { splits: decades, filter: (_, splits) => splits };
    const line = { stroke: color("--accent"), fill: color("--accent", "1f"), width: 1.5 };
    this.#plot = mount(element, {
      padding: [8, 14, 0, 0],
      cursor: { show: false },
      scales: {
        x: { time: false, range: (_, oldest) => [Math.min(oldest, -SHORTEST_TREND), 0] },
        y: logarithmic
          ? { distr: 3, range: (_, low, high) => wholeDecades(low ?? 1, high ?? 1) }
          : { range: (_, low, high) => [0, 1.1 * high || 1] },
      },
      axes: [
        axis({
          incrs: SECOND_STEPS,
          values: (_, splits) => splits.map(ago),
          size: 20,
          space: 42,
          grid: { show: false },
        }),
        valueAxis({ space: 22, ...steps }),
      ],
      series: [{}, { ...line, spanGaps: true, points: { show: false } }],
    });
  }

  /** `ages` are seconds from now, so none is above 0. */
  show(ages, values) {
    this.#plot.setData([ages, values]);
  }
}
