// One sensor's latest samples: measured and predicted y, the interval, and those set aside.

import { ask, MODEL } from "./ask.js";
import { around, counting } from "./axes.js";
import { Chart, path } from "./chart.js";
import { byName } from "./tables.js";
import { byId, magnitude, number, setText, whole } from "./text.js";
import { lasting, mark, moment } from "./times.js";

// The interval reaches this many standard deviations each way, for 95 %.
const REACH = 1.96;
const CROSS = "m-3 -3l6 6m0 -6l-6 6";
// Arrows at the chart's edge, for values above it and below it.
const [ABOVE, BELOW] = ["m-4 7l4 -7l4 7z", "m-4 -7l4 7l4 -7z"];

const gravity = (sensor) => (sensor?.left_out ? 3 : sensor?.reads ? 2 : sensor?.flagged ? 1 : 0);

export class Samples {
  #card;
  #chart;
  #picker;
  #onset = byId("onset");
  #sensors = [];
  #magnitudes = false;
  #picked = null; // an id, which outlasts its sensor's absence from the list
  #byHand = false;
  #answer = null; // the center's last, with the sensor that it is about

  constructor(card) {
    [this.#card, this.#picker] = [card, card.querySelector("select")];
    this.#chart = new Chart(card.querySelector(".plot"));
    this.#picker.addEventListener("change", () => {
      [this.#picked, this.#byHand] = [this.#picker.value, true];
      this.#refresh();
    });
    this.#onset.addEventListener("change", () => this.#draw());
  }

  /** Offer these sensors, and draw the one that is picked again. */
  show(sensors, magnitudes) {
    [this.#sensors, this.#magnitudes] = [sensors, magnitudes];
    const ids = sensors.map(({ id }) => id).sort(byName);
    // Until the reader picks one, the chart goes to a sensor that stands worse, and stays there.
    if (!this.#byHand) {
      const worst = sensors.reduce((one, other) => (gravity(other) > gravity(one) ? other : one), this.#row);
      this.#picked = worst?.id ?? this.#picked ?? ids[0] ?? null;
    }
    this.#card.hidden = this.#picked == null;
    if (this.#picked == null) return;
    if (!ids.includes(this.#picked)) ids.push(this.#picked);
    // Replacing the options would close the list while the user looks through it.
    const { options } = this.#picker;
    if (ids.length !== options.length || ids.some((id, n) => id !== options[n].value)) {
      this.#picker.replaceChildren(...ids.map((id) => new Option(id, id)));
    }
    if (this.#picker.value !== this.#picked) this.#picker.value = this.#picked;
    this.#refresh();
  }

  get #row() {
    return this.#sensors.find(({ id }) => id === this.#picked);
  }

  async #refresh() {
    const sensor = this.#picked;
    if (this.#answer?.sensor !== sensor) this.#draw();
    const { answer, trouble } = await ask("page/samples", { model: MODEL, sensor });
    if (sensor !== this.#picked) return;
    if (!trouble) this.#answer = { sensor, recent: answer };
    this.#draw();
  }

  #draw() {
    const known = this.#answer?.sensor === this.#picked;
    const recent = known ? this.#answer.recent : null;
    this.#onset.parentElement.hidden = !recent?.onset;
    const points = (this.#onset.checked && recent?.onset) || recent;
    setText(byId("samples-title"), `Measured and predicted ${this.#magnitudes ? "|y|" : "y"}`);
    this.#plot(points ?? { last: 0, time: [], measured: [], predicted: [], shared: [], spread: [] });
    const none = known ? "It has had no sample since the center started." : "Its samples have not come from the center.";
    setText(this.#card.querySelector("p"), points ? this.#caption(points, points === recent) : none);
  }

  #caption({ last, time }, isLatest) {
    const [{ age, offset } = {}, first] = [this.#row, last - time.length + 1];
    const when = time[0] == null ? "" : `, from ${moment(time[0])} to ${moment(time.at(-1))}`;
    const words = [`Its samples ${whole(first)} to ${whole(last)}${when}.`];
    if (!isLatest) words.push("It was flagged at the last of them.");
    else if (age != null) words.push(`The last came ${lasting(age)} ago.`);
    if (magnitude(offset)) words.push(`The prediction includes its offset, now ${number(offset, 3)}.`);
    return words.join(" ");
  }

  #plot({ last, time, measured, predicted, shared, spread, set_aside }) {
    const [all, first] = [[...measured.keys()], last - measured.length + 1];
    const known = all.filter((n) => predicted[n] != null);
    const banded = known.filter((n) => spread[n] != null);
    const common = magnitude(this.#row?.offset) ? all.filter((n) => shared[n] != null) : [];
    this.#card.querySelector("li.shared").hidden = !common.length;
    const floored = (value) => (this.#magnitudes ? Math.max(value, 0) : value);
    // A wild value, or a first interval that is very wide, must not flatten all the others.
    const usual = REACH * (banded.map((n) => spread[n]).sort((a, b) => a - b)[banded.length >> 1] ?? 0);
    const expected = known.flatMap((n) => [floored(predicted[n] - usual), predicted[n] + usual]);
    const used = all.filter((n) => !set_aside[n]).map((n) => measured[n]);
    const up = around([...used, ...expected, ...common.map((n) => shared[n])], floored);
    const span = Math.abs(time.at(-1) - time[0]);
    const label = (at) => (time[at - first] == null ? whole(at) : mark(time[at - first], span));
    this.#chart.draw(counting(first, last, label), up, (x, y) => {
      const { top, bottom } = this.#chart.area;
      const at = (n, value) => `${x(first + n)} ${Math.min(Math.max(y(value), top), bottom)}`;
      const joined = (points) => points.map((point, n) => `${n ? "L" : "M"}${point}`);
      const edge = (side) => banded.map((n) => at(n, floored(predicted[n] + side * REACH * spread[n])));
      const arrow = (n) => (y(measured[n]) < top ? ABOVE : y(measured[n]) > bottom ? BELOW : null);
      const marks = (is, shapeOf) => all.filter(is).map((n) => `M${at(n, measured[n])}${shapeOf(n)}`);
      const places = all.map((n) => x(first + n));
      const n = this.#chart.nearest(places);
      const parts = n == null ? [] : [
        `${time[n] == null ? `Sample ${whole(first + n)}` : moment(time[n])}: measured ${number(measured[n])}`,
        `predicted ${number(predicted[n])}`,
        ...(set_aside[n] ? ["set aside"] : []),
      ];
      setText(this.#card.querySelector(".readout"), parts.join(", "));
      this.#card.querySelector("li.beyond").hidden = !all.some(arrow);
      return [
        path("area", joined([...edge(1), ...edge(-1).reverse()])),
        path("line shared", joined(common.map((n) => at(n, shared[n])))),
        path("line", joined(known.map((n) => at(n, predicted[n])))),
        path("dot small measured", marks((n) => !set_aside[n] && !arrow(n), () => "h0")),
        path("line aside", marks((n) => set_aside[n] && !arrow(n), () => CROSS)),
        path("beyond", marks(arrow, arrow)),
        this.#chart.cursor(places[n]),
      ];
    });
  }
}
