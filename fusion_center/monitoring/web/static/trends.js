// Charts over time. Their `times` are oldest first, and `across` is the axis for them.

import { linear } from "./axes.js";
import { Chart, path } from "./chart.js";
import { fillList, number, setText } from "./text.js";
import { moment } from "./times.js";

/** A line through the values that exist, and the x of its start. */
function line(times, values, x, y) {
  const points = times.flatMap((time, n) => (values[n] == null ? [] : [[x(time), y(values[n])]]));
  const strokes = points.map(([left, top], n) => `${n ? "L" : "M"}${left} ${top}`);
  return { strokes, start: points[0]?.[0] };
}

/** One figure in its card. `axisFor` makes the upright axis from its values. */
export class Trend {
  #card;
  #chart;
  #axisFor;

  constructor(card, axisFor = linear) {
    [this.#card, this.#chart, this.#axisFor] = [card, new Chart(card.querySelector(".plot")), axisFor];
  }

  show(across, times, values, headline) {
    setText(this.#card.querySelector(".now"), headline);
    const up = this.#axisFor(values.filter((value) => value != null));
    this.#chart.draw(across, up, (x, y) => {
      const { strokes, start } = line(times, values, x, y);
      const n = this.#chart.nearest(times.map(x));
      const readout = n == null ? "" : `${number(values[n], 3)} at ${moment(times[n])}`;
      setText(this.#card.querySelector(".readout"), readout);
      if (!strokes.length) return [];
      const floor = `V${this.#chart.area.bottom}H${start}`;
      return [path("area", [...strokes, floor]), path("line", strokes), this.#chart.cursor(times.map(x)[n])];
    });
  }
}

/** Several coefficients, and a legend of their names. */
export class Courses {
  #card;
  #chart;
  /** The coefficient that each colour stands for. It keeps its colour while it is shown. */
  #colours = [];

  constructor(card) {
    [this.#card, this.#chart] = [card, new Chart(card.querySelector(".plot"))];
  }

  show(across, times, courses, names) {
    const shown = courses.map(({ coefficient }) => coefficient);
    const fresh = shown.filter((k) => !this.#colours.includes(k));
    this.#colours = this.#colours.map((k) => (shown.includes(k) ? k : fresh.shift())).concat(fresh);
    const colour = (k) => `series-${this.#colours.indexOf(k)}`;

    this.#chart.draw(across, linear(courses.flatMap(({ values }) => values)), (x, y) => {
      const n = this.#chart.nearest(times.map(x));
      const entries = courses.map(({ coefficient: k, values }) => ({
        cells: [n == null ? "" : `${number(values[n])} `, names[k]],
        tone: colour(k),
      }));
      fillList(this.#card.querySelector(".legend"), entries);
      setText(this.#card.querySelector(".readout"), n == null ? "" : `At ${moment(times[n])}`);
      const lines = courses.map(({ coefficient, values }) =>
        path(`line ${colour(coefficient)}`, line(times, values, x, y).strokes),
      );
      return [...lines, this.#chart.cursor(times.map(x)[n])];
    });
  }
}
