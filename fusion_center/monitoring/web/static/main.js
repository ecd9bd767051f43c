// Follows the center's feed, and shows each state of the run.

import { ask, MODEL, records } from "./ask.js";
import * as digits from "./digits.js";
import { showEvents } from "./events.js";
import { PowerMap } from "./map.js";
import { showModels } from "./models.js";
import { badgeOf, endpoint, say, showBadge, showNotices } from "./notices.js";
import { Past } from "./past.js";
import { Samples } from "./samples.js";
import { Stems } from "./stems.js";
import { showCoefficients, showSensors } from "./tables.js";
import { byId, number, setText, whole } from "./text.js";
import { since, ZONE } from "./times.js";

const RETRY = 1000; // milliseconds

const stems = new Stems(byId("stems"), byId("pointed"), byId("unzoom"));
const powerMap = new PowerMap();
const samples = new Samples(byId("samples-card"));
const past = new Past(() => show());
let latest = null; // the feed
let received = 0; // when it came, by this machine's clock

/** Ages go on growing while the center is away, so this also runs with no new feed. */
function show() {
  if (!latest) return;
  const [feed, elapsed] = [latest, (Date.now() - received) / 1000];
  const now = feed.now + elapsed;
  setText(byId("endpoint"), endpoint(feed));
  byId("unhealthy").hidden = feed.healthy;
  byId("unknown").hidden = !feed.unknown;
  byId("all-models").hidden = MODEL == null;
  for (const part of document.querySelectorAll(".of-many")) part.classList.toggle("off", !feed.models);
  for (const part of document.querySelectorAll(".of-one")) part.classList.toggle("off", !feed.sensors);
  if (feed.models) showModels(feed, now);
  else if (feed.sensors) showRun(feed, elapsed, now);
  else say("well", "");
  showEvents(feed.pattern, feed.events);
}

function showRun(feed, elapsed, now) {
  const { estimate } = feed;
  const aged = (row) => ({ ...row, age: row.age == null ? null : row.age + elapsed });
  const sensors = records(feed.sensors).map(aged);
  document.body.classList.toggle("unguarded", !feed.guarded);
  document.body.classList.toggle("paper", !estimate?.stderr);
  document.body.classList.toggle("mapping", Boolean(feed.map));
  byId("estimate").hidden = !estimate;
  showNotices(feed, sensors, now);
  showSensors(sensors);
  if (!estimate) return;
  const effects = Boolean(estimate.effect) && byId("effects").checked;
  showFigures(estimate, feed.intercept_lever);
  past.show(feed, effects);
  if (feed.map) {
    powerMap.show(feed.map, sensors);
  } else {
    showEstimate(estimate, effects);
    samples.show(sensors, Array.isArray(estimate.intercept));
  }
}

function showFigures(estimate, lever) {
  const [intercept, error] = digits.intercept(estimate, lever);
  setText(byId("instances"), whole(estimate.t));
  setText(byId("samples"), whole(estimate.samples));
  setText(byId("set-aside"), whole(estimate.set_aside));
  setText(byId("memory"), whole(estimate.memory));
  setText(byId("intercept"), intercept);
  setText(byId("intercept-error"), error);
  setText(byId("noise"), number(estimate.noise));
}

function showEstimate(estimate, effects) {
  const isComplex = Array.isArray(estimate.intercept);
  const title = effects ? "Effects on y" : isComplex ? "Coefficient magnitudes" : "Coefficients";
  setText(byId("stems-title"), estimate.stderr ? `${title}, with 95 % bars` : title);
  stems.show(estimate, effects);
  showCoefficients(estimate);
}

function showConnection(trouble) {
  const last = latest ? ` What follows is as of ${since(received / 1000, Date.now() / 1000)}.` : "";
  say("lost", trouble && trouble + last);
  document.body.classList.toggle("stale", Boolean(trouble));
  if (trouble) showBadge("offline", "bad");
  else if (!latest.healthy) showBadge("cannot store", "bad");
  else showBadge(...badgeOf(latest.state));
}

setText(byId("zone"), `Times are in ${ZONE}.`);
setText(byId("model"), MODEL ?? "");
if (MODEL) document.title = `${MODEL} · sparse-fusion`;
byId("filter").addEventListener("input", () => showCoefficients(latest.estimate));
byId("effects").addEventListener("change", show);

for (;;) {
  const { answer, trouble } = await ask("page/feed", { model: MODEL, find: byId("find").value });
  if (answer) [latest, received] = [answer, Date.now()];
  showConnection(trouble);
  show();
  if (trouble) await new Promise((resume) => setTimeout(resume, RETRY));
  // A hidden tab gets no frames, so it asks for nothing.
  await new Promise(requestAnimationFrame);
}
