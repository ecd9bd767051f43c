// Axes: the range that a chart shows, and where its ticks go. A tick is [value, label].

import { tick } from "./text.js";
import { mark } from "./times.js";

const SECOND_STEPS = [5, 10, 15, 30, 60, 120, 300];
const HOUR = 3600;
const DATED_STEPS = [60, 300, 900, ...[1, 3, 6, 12, 24, 48, 168, 336, 672].map((hours) => hours * HOUR)];
const SHORTEST_PAST = 10; // seconds

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, n) => (first + n) * step);
}

/** Round values from `low` to `high`: about `most` of them or fewer, at least `finest` apart. */
export function roundValues(low, high, most, finest = 0) {
  const least = Math.max((high - low) / Math.max(most, 2), finest);
  const power = 10 ** Math.floor(Math.log10(least));
  return multiples(power * [1, 2, 5, 10].find((n) => n * power >= least), low, high);
}

/** An axis that holds 0 and all of `values`. */
export function linear(values, { finest = 0 } = {}) {
  let low = values.reduce((least, value) => Math.min(least, value), 0);
  let high = values.reduce((most, value) => Math.max(most, value), 0);
  const margin = 0.06 * (high - low) || 1;
  [low, high] = [low && low - margin, high + margin];
  return {
    share: (value) => (value - low) / (high - low),
    ticks: (pixels) =>
      roundValues(low, high, Math.min(pixels / 22, 8), finest).map((at) => [at, tick(at)]),
  };
}

/**
 * An axis that holds `values` and need not hold 0, so its labels have all the digits that differ.
 * `floored` may raise its lower end.
 */
export function around(values, floored) {
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const margin = Math.max(0.08 * (most - least), 1e-9 * Math.abs(most)) || 1;
  const [low, high] = [floored(least - margin), most + margin];
  const label = (at) => (Math.abs(at) < 10 * (high - low) ? tick(at) : `${+at.toPrecision(12)}`);
  return {
    share: (value) => (value - low) / (high - low),
    ticks: (pixels) => roundValues(low, high, Math.min(pixels / 22, 8)).map((at) => [at, label(at)]),
  };
}

/** For the whole numbers from `first` to `last`. */
export function counting(first, last, label) {
  const span = Math.max(last - first, 1);
  return {
    share: (value) => (value - first) / span,
    ticks: (pixels) =>
      roundValues(first, last, pixels / 80, 1)
        .map((at) => [at, label(at)])
        .filter(([, text], n, all) => text !== all[n - 1]?.[1]),
  };
}

/** Whole decades, with at most four ticks. */
export function logarithmic(values) {
  const powers = values.length ? values.map(Math.log10) : [0];
  const [low, high] = [Math.floor(Math.min(...powers)), Math.floor(Math.max(...powers)) + 1];
  const marked = multiples(Math.ceil((high - low) / 3), low, high).map((power) => 10 ** power);
  return {
    share: (value) => (Math.log10(value) - low) / (high - low),
    ticks: () => marked.map((at) => [at, tick(at)]),
  };
}

/** For `times` that reach up to now, oldest first. */
export function past(times) {
  const now = times.at(-1) ?? 0;
  const span = Math.max(now - (times[0] ?? 0), SHORTEST_PAST);
  const stepFor = (pixels) => SECOND_STEPS.find((step) => (step / span) * pixels >= 48) ?? span;
  return {
    share: (time) => 1 + (time - now) / span,
    ticks: (pixels) => multiples(stepFor(pixels), -span, 0).map((age) => [now + age, ago(age)]),
  };
}

/** For any `times`, with ticks at round times of the reader's day. */
export function dated(times) {
  const [first, last] = times.length ? [Math.min(...times), Math.max(...times)] : [0, 0];
  const [span, shift] = [last - first, 60 * new Date(1000 * last).getTimezoneOffset()];
  const stepFor = (pixels) => DATED_STEPS.find((step) => (step / span) * pixels >= 90) ?? span / 2;
  const round = (pixels) => multiples(stepFor(pixels), first - shift, last - shift);
  return {
    share: (time) => (span ? (time - first) / span : 1),
    ticks: (pixels) => (span ? round(pixels).map((at) => [at + shift, mark(at + shift, span)]) : []),
  };
}

function ago(seconds) {
  if (!seconds) return "now";
  return seconds % 60 ? `${Math.round(seconds)} s` : `${seconds / 60} min`;
}
