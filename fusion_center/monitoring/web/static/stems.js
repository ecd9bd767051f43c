// The stem plot of the coefficients, with its zoom and its pointer.

import { linear, roundValues } from "./axes.js";
import { Chart, path, shape, widthOf } from "./chart.js";
import { coefficient } from "./digits.js";
import { magnitude, setText } from "./text.js";

const HINT = matchMedia("(hover: none)").matches ? "" : "Drag to zoom, or use + − ← → 0";
// Pixels: how near the pointer finds a stem, between names, and for a name that stands upright.
const [REACH, SPACING, THICKNESS, LONGEST] = [8, 8, 12, 84];
// An error bar reaches this many standard errors each way, for 95 %.
const BAR = 1.96;
// By how much a key multiplies the width of the view, and how many widths it moves it.
const KEYS = {
  "+": [0.5, 0],
  "=": [0.5, 0],
  "-": [2, 0],
  ArrowLeft: [1, -0.25],
  ArrowRight: [1, 0.25],
  0: [Infinity, 0],
  Escape: [Infinity, 0],
};

export class Stems {
  #chart;
  #caption;
  #estimate = { names: [], coef: [] };
  #heights = [];
  #scales = [];
  #zoom = null; // the first and last index shown, unless all are
  #dragged = null; // where a drag began
  #unzoom;

  constructor(element, caption, unzoom) {
    [this.#chart, this.#caption, this.#unzoom] = [new Chart(element), caption, unzoom];
    const on = (target, type, act) =>
      target.addEventListener(type, (event) => {
        act(event);
        this.#draw();
      });
    on(element, "pointerdown", ({ button, pointerId }) => {
      if (button) return;
      this.#dragged = this.#pointer;
      element.setPointerCapture(pointerId);
    });
    on(element, "pointerup", () => this.#endDrag());
    on(element, "pointercancel", () => (this.#dragged = null));
    on(element, "keydown", (event) => this.#press(event));
    on(element, "dblclick", () => (this.#zoom = null));
    on(unzoom, "click", () => (this.#zoom = null));
  }

  get #pointer() {
    return this.#chart.pointer;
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

  #press(event) {
    if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const [[factor, move], { first, last }, all] = [KEYS[event.key], this.#view, this.#heights.length];
    const [before, step] = [last - first + 1, Math.sign(move)];
    const count = Math.min(Math.ceil(factor * before), all);
    const wanted = first + Math.round((before - count) / 2) + step * Math.ceil(Math.abs(move) * before);
    const start = Math.min(Math.max(wanted, 0), all - count);
    this.#zoom = count < all ? [start, start + count - 1] : null;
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
    this.#unzoom.hidden = !this.#zoom;
    const shown = [...heights.keys()].slice(view.first, view.last + 1);
    // Zeros get no stem, which keeps thousands of coefficients readable.
    const nonzeros = shown.filter((k) => heights[k]);
    const barred = nonzeros.filter((k) => stderr?.[k]);
    const least = Array.isArray(this.#estimate.intercept) ? 0 : -Infinity;
    const ends = (k) =>
      [-BAR, BAR].map((far) => Math.max(heights[k] + far * stderr[k] * this.#scales[k], least));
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
