// One sensor's latest samples: measured and predicted y, the interval, and those set aside.

import { around, counting } from "./axes.js";
import { Chart, path } from "./chart.js";
import { setText, whole } from "./text.js";

// The interval reaches this many standard deviations each way, for 95 %.
const REACH = 1.96;
const PATIENCE = 8000; // milliseconds
const CROSS = "m-3 -3l6 6m0 -6l-6 6";

export class Samples {
  #card;
  #chart;
  #picker;
  #ids = [];

  constructor(card) {
    [this.#card, this.#picker] = [card, card.querySelector("select")];
    this.#chart = new Chart(card.querySelector(".plot"));
    this.#picker.addEventListener("change", () => this.#refresh());
  }

  /** Offer these sensors, and draw the one that is picked again. */
  show(ids) {
    this.#card.hidden = !ids.length;
    // Replacing the options would close the list while the user looks through it.
    if (ids.length !== this.#ids.length || ids.some((id, n) => id !== this.#ids[n])) {
      const picked = this.#picker.value;
      this.#picker.replaceChildren(...ids.map((id) => new Option(id, id, false, id === picked)));
      this.#ids = ids;
    }
    if (ids.length) this.#refresh();
  }

  async #refresh() {
    const sensor = this.#picker.value;
    const signal = AbortSignal.timeout(PATIENCE);
    // The feed tells the user of a lost connection.
    const answer = await fetch(`page/samples?${new URLSearchParams({ sensor })}`, { signal })
      .then((response) => (response.ok ? response.json() : undefined))
      .catch(() => undefined);
    if (answer !== undefined && sensor === this.#picker.value) this.#draw(answer);
  }

  #draw(recent) {
    const { last = 0, measured = [], predicted = [], spread = [], set_aside = [] } = recent ?? {};
    const [all, first] = [[...measured.keys()], last - measured.length + 1];
    const [used, aside] = [all.filter((n) => !set_aside[n]), all.filter((n) => set_aside[n])];
    const known = all.filter((n) => predicted[n] != null);
    const banded = known.filter((n) => spread[n] != null);
    // A wild value, or a first interval that is very wide, must not flatten all the others.
    const usual = REACH * (banded.map((n) => spread[n]).sort((a, b) => a - b)[banded.length >> 1] ?? 0);
    const expected = known.flatMap((n) => [predicted[n] - usual, predicted[n] + usual]);
    const up = around([...used.map((n) => measured[n]), ...expected]);
    this.#chart.draw(counting(first, last), up, (x, y) => {
      const { top, bottom } = this.#chart.area;
      const at = (n, value) => `${x(first + n)} ${Math.min(Math.max(y(value), top), bottom)}`;
      const joined = (points) => points.map((point, n) => `${n ? "L" : "M"}${point}`);
      const edge = (side) => banded.map((n) => at(n, predicted[n] + side * REACH * spread[n]));
      return [
        path("area", joined([...edge(1), ...edge(-1).reverse()])),
        path("line", joined(known.map((n) => at(n, predicted[n])))),
        path("dot small measured", used.map((n) => `M${at(n, measured[n])}h0`)),
        path("line aside", aside.map((n) => `M${at(n, measured[n])}${CROSS}`)),
      ];
    });
    const caption = `Its samples ${whole(first)} to ${whole(last)}, the last ${whole(recent?.age)} s ago.`;
    setText(this.#card.querySelector("p"), recent ? caption : "No sample of it is applied yet.");
  }
}
