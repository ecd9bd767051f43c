// Charts of the last few minutes. Their `ages` are seconds from now, oldest first.

import { linear, past } from "./axes.js";
import { Chart, path } from "./chart.js";
import { setText } from "./text.js";

/** A line through the values that exist, and the x of its start. */
function line(ages, values, x, y) {
  const points = ages.flatMap((age, n) => (values[n] == null ? [] : [[x(age), y(values[n])]]));
  const strokes = points.map(([left, top], n) => `${n ? "L" : "M"}${left} ${top}`);
  return { strokes, start: points[0]?.[0] };
}

/** One figure. `axisFor` makes the upright axis from its values. */
export class Trend {
  #chart;
  #axisFor;

  constructor(element, axisFor = linear) {
    [this.#chart, this.#axisFor] = [new Chart(element), axisFor];
  }

  show(ages, values) {
    const up = this.#axisFor(values.filter((value) => value != null));
    this.#chart.draw(past(ages), up, (x, y) => {
      const { strokes, start } = line(ages, values, x, y);
      if (!strokes.length) return [];
      const floor = `V${this.#chart.area.bottom}H${start}`;
      return [path("area", [...strokes, floor]), path("line", strokes)];
    });
  }
}

/** Several coefficients, and a legend of their names. */
export class Courses {
  #chart;
  #legend;
  /** The coefficient that each colour stands for. It keeps its colour while it is shown. */
  #colours = [];

  constructor(element, legend) {
    [this.#chart, this.#legend] = [new Chart(element), legend];
  }

  show(ages, courses, names) {
    const shown = courses.map(({ coefficient }) => coefficient);
    const fresh = shown.filter((k) => !this.#colours.includes(k));
    this.#colours = this.#colours.map((k) => (shown.includes(k) ? k : fresh.shift())).concat(fresh);
    const colour = (k) => `series-${this.#colours.indexOf(k)}`;

    this.#chart.draw(past(ages), linear(courses.flatMap(({ values }) => values)), (x, y) =>
      courses.map(({ coefficient, values }) =>
        path(`line ${colour(coefficient)}`, line(ages, values, x, y).strokes),
      ),
    );
    [...this.#legend.children].slice(shown.length).forEach((entry) => entry.remove());
    shown.forEach((k, n) => {
      if (!this.#legend.children[n]) this.#legend.append(document.createElement("li"));
      const entry = this.#legend.children[n];
      entry.className = colour(k);
      setText(entry, names[k]);
    });
  }
}
