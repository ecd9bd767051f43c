// Follows the center's feed, and shows each state of the run.

import { linear, logarithmic } from "./axes.js";
import * as digits from "./digits.js";
import { PowerMap } from "./map.js";
import { Samples } from "./samples.js";
import { Stems } from "./stems.js";
import { byName, showCoefficients, showSensors } from "./tables.js";
import { byId, magnitude, number, setText, setWords, whole } from "./text.js";
import { Courses, Trend } from "./trends.js";

// Milliseconds. The center itself holds each answer back until the next is due.
const PATIENCE = 8000;
const RETRY = 1000;

const stems = new Stems(byId("stems"), byId("pointed"));
const powerMap = new PowerMap();
const samples = new Samples(byId("samples-card"));
const plotIn = (id) => byId(id).querySelector(".plot");
const courses = new Courses(plotIn("courses"), byId("courses").querySelector(".legend"));
const trends = {
  error: new Trend(plotIn("error")),
  nonzeros: new Trend(plotIn("nonzeros"), (values) => linear(values, { finest: 1 })),
  rate: new Trend(plotIn("rate")),
  latency: new Trend(plotIn("latency"), logarithmic),
};
let latest = null; // the feed

/** The feed has rows of bare values, and the names of their fields once. */
function records({ fields, rows }) {
  return rows.map((row) => Object.fromEntries(fields.map((field, index) => [field, row[index]])));
}

function show(feed) {
  const sensors = records(feed.sensors);
  const live = sensors.filter(({ state }) => state === "live").length;
  const { estimate } = (latest = feed);
  setText(byId("endpoint"), endpoint(feed));
  byId("unhealthy").hidden = feed.healthy;
  byId("setting-aside").hidden = !feed.too_many_set_aside;
  setText(byId("share"), number(100 * feed.too_many_set_aside, 2));
  byId("moves").hidden = !feed.moves;
  document.body.classList.toggle("unguarded", !feed.guarded);
  document.body.classList.toggle("paper", !estimate?.stderr);
  document.body.classList.toggle("mapping", Boolean(feed.map));
  byId("estimate").hidden = !estimate;
  if (!feed.healthy) showState("cannot store", "bad");
  else if (estimate && live) showState("live", "good");
  else showState("waiting", "");
  showWaiting(feed, sensors.length, live);
  showSensors(sensors);
  if (estimate) {
    const effects = Boolean(estimate.effect) && byId("effects").checked;
    showFigures(estimate);
    setText(byId("courses-title"), `The largest ${effects ? "effects " : ""}over time`);
    showTrends(records(feed.history), records(effects ? feed.effects : feed.largest), estimate);
    if (feed.map) {
      powerMap.show(feed.map);
    } else {
      showEstimate(estimate, effects);
      samples.show(sensors.map(({ id }) => id).sort(byName));
    }
  }
}

function showState(text, tone) {
  setText(byId("state"), text);
  byId("state").className = `badge ${tone}`;
}

function showConnection(trouble) {
  byId("lost").hidden = !trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
  setText(byId("lost-cause"), trouble);
  if (trouble) showState("offline", "bad");
}

/** A center that listens on every interface is reached by the name that reached this page. */
function endpoint({ listen }) {
  return listen.replace(/^tcp:\/\/(0\.0\.0\.0|\[::\]):/, `tcp://${location.hostname}:`);
}

function showWaiting(feed, known, live) {
  byId("waiting").hidden = Boolean(feed.estimate && known);
  let title = "No sensor yet";
  if (live >= feed.quorum) title = "Waiting for samples";
  else if (live) title = `Waiting for sensors: ${live} of ${feed.quorum} have joined`;
  setText(byId("waiting-title"), title);
  const source = feed.map ? ["READINGS.csv", "--site SITE.json"] : simulation(feed);
  const words = ["sparse-fusion agent", ...source, `--center ${endpoint(feed)}`];
  if (feed.keyed) words.push("--key SENSOR.key_secret", "--center-key CENTER.key");
  setWords(byId("command"), words);
}

function simulation({ features, estimate }) {
  const words = ["--simulate"];
  if (features) words.push(`--features ${features}`);
  if (Array.isArray(estimate?.intercept)) words.push("--complex");
  return [...words, "--rate 20"];
}

function showFigures(estimate) {
  setText(byId("instances"), whole(estimate.t));
  setText(byId("samples"), whole(estimate.samples));
  setText(byId("set-aside"), whole(estimate.set_aside));
  setText(byId("memory"), whole(estimate.memory));
  setText(byId("intercept"), digits.intercept(estimate));
  setText(byId("noise"), number(estimate.noise));
}

function showEstimate(estimate, effects) {
  const isComplex = Array.isArray(estimate.intercept);
  const title = effects ? "Effects on y" : isComplex ? "Coefficient magnitudes" : "Coefficients";
  setText(byId("samples-title"), `Measured and predicted ${isComplex ? "|y|" : "y"}`);
  setText(byId("stems-title"), estimate.stderr ? `${title}, with 95 % bars` : title);
  stems.show(estimate, effects);
  showCoefficients(estimate);
}

function showTrends(history, largest, { error, coef, names, transmitters }) {
  const now = history.at(-1);
  const ages = history.map(({ time }) => time - now.time);
  courses.show(ages, largest, names);
  const inMilliseconds = ({ latency }) => (latency ? 1000 * latency : null);
  const latency = history.map(inMilliseconds).findLast((value) => value != null);
  const nonzeros = `${whole(coef.filter(magnitude).length)} of ${whole(coef.length)}`;
  const headlines = {
    error: number(error),
    nonzeros: transmitters ? whole(transmitters.length) : nonzeros,
    rate: number(now?.rate, 3),
    latency: number(latency, 3),
  };
  for (const [name, trend] of Object.entries(trends)) {
    setText(byId(name).querySelector(".now"), headlines[name]);
    trend.show(ages, history.map(name === "latency" ? inMilliseconds : (moment) => moment[name]));
  }
}

/** The next state of the run, or else why there is none. */
async function ask() {
  try {
    const response = await fetch("page/feed", { signal: AbortSignal.timeout(PATIENCE) });
    if (response.ok) return { feed: await response.json() };
    if (response.status === 401) return { trouble: "Open the page again with ?token=TOKEN." };
    return { trouble: `The answer was HTTP ${response.status}. Trying again…` };
  } catch {
    return { trouble: "The center does not answer. These are its last figures. Trying again…" };
  }
}

byId("filter").addEventListener("input", () => showCoefficients(latest.estimate));
byId("effects").addEventListener("change", () => show(latest));

for (;;) {
  const { feed, trouble = "" } = await ask();
  showConnection(trouble);
  if (feed) show(feed);
  else await new Promise((resume) => setTimeout(resume, RETRY));
  // A hidden tab gets no frames, so it asks for nothing.
  await new Promise(requestAnimationFrame);
}
