// The tables of coefficients and of sensors.

import { coefficient } from "./digits.js";
import { byId, fillTable, magnitude, number, setText, whole } from "./text.js";

const MOST_COEFFICIENTS = 100;
const MOST_SENSORS = 200;
const MOST_NAMED_FAULTS = 5;
const STATES = ["live", "lost", "left"];
const TONES = { live: "good", lost: "bad", left: "" };
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function showCoefficients(estimate) {
  const { names, coef, effect } = estimate;
  const [wanted, sizes] = [byId("filter").value.toLowerCase(), effect ?? coef.map(magnitude)];
  setText(byId("ranking"), effect ? "By effect on y" : "Largest first");
  const found = [...names.keys()].filter((k) => names[k].toLowerCase().includes(wanted));
  found.sort((a, b) => sizes[b] - sizes[a]);
  const rest = found.splice(MOST_COEFFICIENTS);
  const rows = found.map((k) => ({
    cells: [names[k], `${k}`, ...coefficient(estimate, k), number(effect?.[k], 2)],
  }));
  fillTable(byId("coefficients"), rows);
  let note = found.length ? "" : "No name matches.";
  if (rest.length) note = `${whole(rest.length)} more, ${sizes[rest[0]] ? "smaller" : "all zero"}.`;
  setText(byId("coefficients-rest"), note);
}

export function showSensors(sensors) {
  const faulty = sensors.filter(({ flagged, state }) => flagged && state === "live");
  const rank = ({ state, flagged }) => ({ live: flagged ? 0 : 2, lost: 1, left: 3 })[state];
  const ordered = [...sensors].sort((a, b) => rank(a) - rank(b) || byName(a.id, b.id));
  const rest = ordered.splice(MOST_SENSORS).length;
  fillTable(byId("sensors"), ordered.map(sensorRow));
  setText(byId("sensors-rest"), rest ? `${whole(rest)} more: /api/status has them all.` : "");
  byId("sensors-card").hidden = !sensors.length;
  setText(byId("census"), census(sensors));

  const named = faulty.slice(0, MOST_NAMED_FAULTS).map(({ id, left_out }) =>
    left_out ? `${id} is left out` : `${id} is noisy and counts for less`,
  );
  if (faulty.length > named.length) named.push(`and ${faulty.length - named.length} more`);
  setText(byId("faulty-names"), named.join(", "));
  byId("faulty").hidden = !faulty.length;
}

function sensorRow(sensor) {
  const { id, state, flagged, left_out, residual, weight, offset, reason } = sensor;
  const label = flagged ? `${state}, ${left_out ? "left out" : "flagged"}` : state;
  const counts = [sensor.samples, sensor.set_aside, sensor.refusals].map(whole);
  const figures = [number(residual, 3), number(left_out ? 0 : weight, 2), number(offset, 3)];
  return {
    cells: [id, label, ...counts, ...figures, reason ?? ""],
    tone: flagged ? "warning" : TONES[state],
  };
}

function census(sensors) {
  return STATES.map((state) => [sensors.filter((sensor) => sensor.state === state).length, state])
    .filter(([count]) => count)
    .map(([count, state]) => `${state} ${whole(count)}`)
    .join(" · ");
}
