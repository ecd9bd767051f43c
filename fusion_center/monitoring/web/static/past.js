// The charts over time: of the last five minutes, from the feed, or of the center's history.

import { dated, linear, logarithmic, past } from "./axes.js";
import { ask, MODEL, records } from "./ask.js";
import { byId, magnitude, number, setText, whole } from "./text.js";
import { Courses, Trend } from "./trends.js";

const REFRESH = 10_000; // milliseconds

export class Past {
  #span = byId("span");
  #courses = new Courses(byId("courses"));
  #trends = {
    error: new Trend(byId("error")),
    nonzeros: new Trend(byId("nonzeros"), (values) => linear(values, { finest: 1 })),
    rate: new Trend(byId("rate")),
    latency: new Trend(byId("latency"), logarithmic),
  };
  #redraw;
  #stored = null; // the history of the span that is picked
  #asked = 0;

  constructor(redraw) {
    this.#redraw = redraw;
    this.#span.addEventListener("change", () => {
      [this.#stored, this.#asked] = [null, 0];
      redraw();
    });
  }

  show(feed, effects) {
    const { error, coef, names, transmitters } = feed.estimate;
    const span = this.#span.value;
    if (span && Date.now() - this.#asked > REFRESH) this.#refresh(span);
    const source = span ? this.#stored : feed;
    const [live, moments] = [feed, source].map((each) => (each ? records(each.history) : []));
    const timesOf = (rows) => rows.map(({ time }) => time);
    const across = span ? dated(timesOf(moments)) : past(timesOf(moments));
    setText(byId("courses-title"), `The largest ${effects ? "effects " : ""}over time`);
    const largest = source ? records(effects ? source.effects : source.largest) : [];
    this.#courses.show(across, timesOf(moments), largest, names);

    const nonzeros = `${whole(coef.filter(magnitude).length)} of ${whole(coef.length)}`;
    const headlines = { error: number(error), nonzeros: transmitters ? whole(transmitters.length) : nonzeros };
    for (const [name, headline] of Object.entries(headlines)) {
      this.#trends[name].show(across, timesOf(moments), moments.map((each) => each[name]), headline);
    }
    // These two tell of the center's work, of which the history keeps nothing.
    const rates = live.map(({ rate }) => rate);
    const latencies = live.map(({ latency }) => (latency ? 1000 * latency : null));
    const latency = rates.at(-1) ? latencies.findLast((value) => value != null) : null;
    const times = timesOf(live);
    this.#trends.rate.show(past(times), times, rates, number(rates.at(-1), 3));
    this.#trends.latency.show(past(times), times, latencies, number(latency, 3));
  }

  async #refresh(span) {
    this.#asked = Date.now();
    const { answer } = await ask("page/past", { model: MODEL, span });
    if (!answer || span !== this.#span.value) return;
    this.#stored = answer;
    this.#redraw();
  }
}
