// The first screen: whether all is well, and if not, what is wrong, why and since when.

import { MODEL } from "./ask.js";
import { byId, fillList, number, setText, setWords, whole } from "./text.js";
import { fromIso, lasting, since } from "./times.js";

const MOST_NAMED = 3;
const BADGES = {
  failed: ["failed", "bad"],
  attention: ["needs a look", "warning"],
  waiting: ["waiting", ""],
  idle: ["idle", ""],
  live: ["live", "good"],
};
const ABSENCES = { lost: "is lost", silent: "is silent" };
const FLAGS = {
  left_out: "is left out",
  reads_low: "reads low",
  reads_high: "reads high",
  noisy: "is flagged",
};

export const badgeOf = (state) => BADGES[state];

export function showBadge(text, tone) {
  setText(byId("state"), text);
  byId("state").className = `badge ${tone}`;
}

/** Show the notice with this id if it has something to say. */
export function say(id, text) {
  byId(id).hidden = !text;
  setText(byId(id).querySelector("span"), text || "");
}

/** A center that listens on every interface is reached by the name that reached this page. */
export function endpoint({ listen }) {
  return listen.replace(/^tcp:\/\/(0\.0\.0\.0|\[::\]):/, `tcp://${location.hostname}:`);
}

export function showNotices(feed, sensors, now) {
  const rows = new Map(sensors.map((sensor) => [sensor.id, sensor]));
  const began = ({ time }) => `since ${since(fromIso(time), now)}`;
  const concern = (kind) => feed.concerns.find((each) => each.kind === kind);
  const list = (id, phrases, why) => {
    const own = feed.concerns.filter(({ kind, sensor }) => kind in phrases && rows.has(sensor));
    const lines = own.slice(0, MOST_NAMED).map((each) => {
      const what = `${each.sensor} ${phrases[each.kind]}`;
      return { cells: [what, ` ${began(each)}: ${why(rows.get(each.sensor), each.kind)}.`] };
    });
    const rest = own.length - lines.length;
    if (rest) lines.push({ cells: ["", `And ${whole(rest)} more, in the table of sensors.`] });
    fillList(byId(id), lines);
    byId(id).hidden = !lines.length;
  };
  list("absent", ABSENCES, whyAbsent);
  list("faulty", FLAGS, whyFlagged);
  for (const kind of ["failed", "simulated", "moves"]) {
    const found = concern(kind);
    say(kind, found && `${began(found)}${kind === "moves" ? "" : `: ${found.text}`}.`);
  }
  const many = concern("many_set_aside");
  say("setting-aside", many && `${began(many)}.`);
  setText(byId("share"), number(100 * feed.set_aside_share, 2));
  byId("explained").hidden = feed.unexplained;
  byId("unexplained").hidden = !feed.unexplained;
  const age = feed.estimate && ageOf(feed, now);
  say("blocked", feed.waiting_for.length && `${named(feed.waiting_for)}.${age ? ` ${age}` : ""}`);
  const [live, awaited] = [(s) => s.state === "live", (s) => s.awaited].map((is) =>
    sensors.filter(is).map(({ id }) => id),
  );
  showRecovery(feed, live, awaited);
  const reporting = live.length === 1 ? "1 sensor is" : `${whole(live.length)} sensors are`;
  say("well", feed.healthy && feed.state === "live" && `${reporting} connected. ${age}`);
  say("idle", feed.estimate && !live.length && age);
  showWaiting(feed, live.length);
}

function whyAbsent({ state, age }) {
  const link = state === "live" ? "it is connected" : "it does not answer";
  return `${link}, and ${age == null ? "has sent no sample" : `its last sample came ${lasting(age)} ago`}`;
}

/** A row's reason has a part for each flag, that of being left out first. */
function whyFlagged({ reason, bias, state }, kind) {
  const parts = (reason ?? "").split("; ");
  let why = (kind === "noisy" && parts.find((part) => part.includes("noisy"))) || parts[0];
  if (kind.startsWith("reads") && bias != null) why = `it is ${whole(100 * Math.abs(bias))} % off the others`;
  return state === "left" ? `${why}. It has left by now` : why;
}

function ageOf({ estimate, updated }, now) {
  const time = fromIso(estimate.time) ?? updated;
  return time == null ? "Its estimate is from before the restart." : `The estimate is of ${since(time, now)}.`;
}

function named(ids) {
  const rest = ids.length - MOST_NAMED;
  return ids.slice(0, MOST_NAMED).join(", ") + (rest > 0 ? ` and ${whole(rest)} more` : "");
}

/** Until the run goes on, and all who were there are back or given up. */
function showRecovery({ recovered, updated }, live, awaited) {
  const due = recovered && (awaited.length || updated == null);
  const who = awaited.length ? `It awaits ${named(awaited)}.` : "It awaits new samples.";
  say("recovered", due && `${whole(recovered.samples)} samples in ${whole(recovered.t)} instances. ${who}`);
}

/** How to start a first sensor. On a run that has samples, simulated ones would spoil the model. */
function showWaiting(feed, live) {
  byId("waiting").hidden = Boolean(feed.estimate);
  // The command would feed the unnamed model, of which a named one's page knows nothing.
  const taken = feed.queued || feed.recovered || MODEL;
  byId("first-steps").hidden = Boolean(taken || live);
  let title = feed.recovered ? "Catching up" : "No sensor yet";
  if (live >= feed.quorum) title = "Waiting for samples";
  else if (live || feed.queued) title = `Waiting for sensors: ${live} of ${feed.quorum} have joined`;
  setText(byId("waiting-title"), title);
  const source = feed.map ? ["READINGS.csv", "--site SITE.json"] : simulation(feed);
  const words = ["sparse-fusion agent", ...source, `--center ${endpoint(feed)}`];
  if (feed.keyed) words.push("--key SENSOR.key_secret", "--center-key CENTER.key");
  setWords(byId("command"), feed.estimate || taken ? [] : words);
}

function simulation({ features }) {
  return ["--simulate", ...(features ? [`--features ${features}`] : []), "--rate 20"];
}
