// The stem plot of the coefficients, with its zoom and its pointer.

import { linear, roundValues } from "./axes.js";
import { Chart, path, shape, widthOf } from "./chart.js";
import { coefficient } from "./digits.js";
import { magnitude, setText } from "./text.js";

const HINT = matchMedia("(hover: none)").matches ? "" : "Drag to zoom, double-click for all";
// Pixels: how near the pointer finds a stem, between names, and for a name that stands upright.
const [REACH, SPACING, THICKNESS, LONGEST] = [8, 8, 12, 84];
// An error bar reaches this many standard errors each way, for 95 %.
const BAR = 1.96;

export class Stems {
  #chart;
  #caption;
  #estimate = { names: [], coef: [] };
  #heights = [];
  #scales = [];
  #zoom = null; // the first and last index shown, unless all are
  #pointer = null; // pixels from the left
  #dragged = null; // where a drag began

  constructor(element, caption) {
    [this.#chart, this.#caption] = [new Chart(element), caption];
    const on = (type, act) =>
      element.addEventListener(type, (event) => {
        this.#pointer = event.clientX - element.getBoundingClientRect().left;
        act(event);
        this.#draw();
      });
    on("pointermove", () => {});
    on("pointerdown", ({ button, pointerId }) => {
      if (button) return;
      this.#dragged = this.#pointer;
      element.setPointerCapture(pointerId);
    });
    on("pointerup", () => this.#endDrag());
    on("pointercancel", () => (this.#pointer = this.#dragged = null));
    // A finger leaves as it lifts, and what it tapped should stay.
    on("pointerleave", ({ pointerType }) => pointerType === "touch" || (this.#pointer = null));
    on("dblclick", () => (this.#zoom = null));
  }

  /** With `effects`, each stem and its bar are scaled by the column's standard deviation. */
  show(estimate, effects) {
    const { coef, effect } = estimate;
    if (coef.length !== this.#heights.length) this.#zoom = null;
    this.#estimate = estimate;
    this.#scales = coef.map((value, k) => (effects && effect[k] / magnitude(value)) || 1);
    this.#heights = coef.map((c, k) => this.#scales[k] * (Array.isArray(c) ? magnitude(c) : c));
    this.#draw();
  }

  /** The first and last index shown, and the ends of their axis. */
  get #view() {
    const [first, last] = this.#zoom ?? [0, this.#heights.length - 1];
    const margin = 0.5 + (last - first) / 200;
    return { first, last, low: first - margin, high: last + margin };
  }

  #indexAt(pixel) {
    const [{ left, right }, { first, last, low, high }] = [this.#chart.area, this.#view];
    const index = Math.round(low + ((pixel - left) / (right - left)) * (high - low));
    return Math.min(Math.max(index, first), last);
  }

  #endDrag() {
    const [from, to] = [this.#dragged ?? this.#pointer, this.#pointer];
    if (Math.abs(to - from) > REACH) {
      this.#zoom = [this.#indexAt(Math.min(from, to)), this.#indexAt(Math.max(from, to))];
    }
    this.#dragged = null;
  }

  /** The nonzero within reach of the pointer, since many coefficients can share a pixel. */
  #pointed(nonzeros) {
    const [from, at, to] = [-REACH, 0, REACH].map((off) => this.#indexAt(this.#pointer + off));
    const near = nonzeros.filter((k) => from <= k && k <= to);
    return near.sort((a, b) => Math.abs(a - at) - Math.abs(b - at))[0] ?? at;
  }

  #draw() {
    const [heights, view, { names, stderr }] = [this.#heights, this.#view, this.#estimate];
    const shown = [...heights.keys()].slice(view.first, view.last + 1);
    // Zeros get no stem, which keeps thousands of coefficients readable.
    const nonzeros = shown.filter((k) => heights[k]);
    const barred = nonzeros.filter((k) => stderr?.[k]);
    const ends = (k) => [-BAR, BAR].map((far) => heights[k] + far * stderr[k] * this.#scales[k]);
    const up = linear([...nonzeros.map((k) => heights[k]), ...barred.flatMap(ends)]);
    const across = {
      share: (k) => (k - view.low) / (view.high - view.low),
      ticks: (pixels) => {
        const pitch = pixels / (view.high - view.low);
        const indices = roundValues(view.first, view.last, pixels / 60, 1).map((k) => [k, `${k}`]);
        return named(shown, names, pitch) ?? named(nonzeros, names, pitch) ?? indices;
      },
    };
    this.#chart.draw(across, up, (x, y) => {
      const tip = (k) => `M${x(k)} ${y(heights[k])}`;
      const bar = (k) => `M${x(k)} ${ends(k).map(y).join("V")}`;
      const marks = [
        path("bar", barred.map(bar)),
        path("stem", nonzeros.map((k) => `${tip(k)}V${y(0)}`)),
        path(x(1) - x(0) < 3 ? "dot small" : "dot", nonzeros.map((k) => `${tip(k)}h0`)),
      ];
      const k = this.#pointer == null ? null : this.#pointed(nonzeros);
      setText(this.#caption, k == null ? HINT : this.#describe(k));
      if (k != null) marks.push(path("dot pointed", [`${tip(k)}h0`]));
      if (this.#dragged != null) marks.push(this.#selection());
      return marks;
    });
  }

  #describe(k) {
    return `${coefficient(this.#estimate, k).join(" ").trim()} at ${this.#estimate.names[k]}`;
  }

  #selection() {
    const { top, bottom } = this.#chart.area;
    const [from, to] = [this.#dragged, this.#pointer];
    const box = { x: Math.min(from, to), width: Math.abs(to - from), y: top, height: bottom - top };
    return shape("rect", { class: "selection", ...box });
  }
}

/** Ticks with the names of these indices, lying or upright, or null if they do not fit. */
function named(indices, names, pitch) {
  const steps = indices.slice(1).map((k, n) => k - indices[n]);
  const room = pitch * steps.reduce((least, step) => Math.min(least, step), Infinity);
  if (!indices.length || room < THICKNESS) return null;
  // A name that lies down must also stay inside the chart, where its stem is at the edge.
  const lying = Math.min(room, pitch + 40) - SPACING;
  if (indices.every((k) => widthOf(names[k]) <= lying)) return indices.map((k) => [k, names[k]]);
  return indices.map((k) => [k, shortened(names[k]), true]);
}

/** Names often differ only at their end, so the middle goes. */
function shortened(name) {
  const letters = [...name];
  let label = name;
  for (let kept = Math.min(letters.length >> 1, 16); widthOf(label) > LONGEST && kept; kept--) {
    label = [...letters.slice(0, kept), "…", ...letters.slice(-kept)].join("");
  }
  return label;
}
