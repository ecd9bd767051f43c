// The tables of coefficients and of sensors.

import { coefficient } from "./digits.js";
import { byId, fillTable, folded, magnitude, number, setText, whole } from "./text.js";
import { lasting } from "./times.js";

const MOST_COEFFICIENTS = 100;
const MOST_SENSORS = 200;
// In the order of the table, where flagged sensors come before the live ones.
const TONES = { lost: "bad", silent: "bad", awaited: "", live: "good", left: "" };
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function showCoefficients(estimate) {
  const { names, coef, effect } = estimate;
  const [wanted, sizes] = [folded(byId("filter").value), effect ?? coef.map(magnitude)];
  setText(byId("ranking"), effect ? "By effect on y" : "Largest first");
  const found = [...names.keys()].filter((k) => !wanted || folded(names[k]).includes(wanted));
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
  const states = Object.keys(TONES);
  const rank = (sensor) => Math.min(states.indexOf(presenceOf(sensor)), sensor.flagged ? 1.5 : Infinity);
  const ordered = [...sensors].sort((a, b) => rank(a) - rank(b) || byName(a.id, b.id));
  const rest = ordered.splice(MOST_SENSORS).length;
  fillTable(byId("sensors"), ordered.map(sensorRow));
  setText(byId("sensors-rest"), rest ? `${whole(rest)} more: /api/status has them all.` : "");
  byId("sensors-card").hidden = !sensors.length;
  const counts = states.map((state) => [state, sensors.filter((each) => presenceOf(each) === state).length]);
  const census = counts.filter(([, count]) => count).map(([state, count]) => `${state} ${whole(count)}`);
  setText(byId("census"), census.join(" · "));
}

const presenceOf = ({ state, silent, awaited }) => (awaited ? "awaited" : silent ? "silent" : state);

export function stateOf(sensor) {
  const presence = presenceOf(sensor);
  if (!sensor.flagged) return presence;
  const flag = sensor.left_out ? "left out" : "flagged";
  return presence === "left" ? `gone, was ${flag}` : `${presence}, ${flag}`;
}

function sensorRow(sensor) {
  const { id, flagged, left_out, age, residual, weight, offset, bias, reason } = sensor;
  const counts = [sensor.samples, sensor.set_aside, sensor.refusals].map(whole);
  const figures = [number(residual, 3), number(left_out ? 0 : weight, 2), number(offset, 3)];
  const share = bias == null ? "–" : `${(Math.round(1000 * bias) / 10 || 0).toFixed(1)} %`;
  const tone = TONES[presenceOf(sensor)];
  return {
    cells: [id, stateOf(sensor), age == null ? "–" : `${lasting(age)} ago`, ...counts, ...figures, share, reason ?? ""],
    tone: flagged && tone !== "bad" ? "warning" : tone,
  };
}
