// Estimates as text, with no more digits than their errors justify.

import { magnitude, number } from "./text.js";

// More digits than this say only that the data have no noise.
const MOST_DIGITS = 8;

/** The power of ten of the first digit, once the value is rounded to so many. */
const exponent = (value, digits) => Number(value.toExponential(digits - 1).split("e")[1]);

/** A real or complex value, rounded to the second digit of `stderr` if that is known. */
export function rounded(value, stderr) {
  if (stderr == null || !value) return number(value);
  if (Array.isArray(value)) {
    const [re, im] = value;
    if (!re && !im) return "0";
    return `${rounded(re, stderr)} ${im < 0 ? "−" : "+"} ${rounded(Math.abs(im), stderr)}i`;
  }
  if (stderr <= Math.abs(value) * 10 ** (1 - MOST_DIGITS)) {
    return `${Number(value.toPrecision(MOST_DIGITS))}`;
  }
  const place = exponent(stderr, 2) - 1;
  const kept = Math.round(value / 10 ** place) * 10 ** place || 0;
  if (place >= -7 && place <= 3) return kept.toFixed(Math.max(0, -place));
  return kept ? kept.toExponential(Math.max(0, exponent(kept, 15) - place)) : "0";
}

/** A coefficient's value, and "± its standard error" if the estimate has those. */
export function coefficient({ coef, stderr }, k) {
  if (!stderr) return [number(coef[k]), ""];
  const error = stderr[k];
  return [rounded(coef[k], error), `± ${error == null ? "?" : rounded(error, error)}`];
}

/**
 * The intercept, and "± about its error". It is no surer than the mean of y. It is less sure where
 * a column lies far from 0, by that `lever`: the column's mean times its coefficient's error.
 */
export function intercept({ intercept: value, noise, memory, samples, t }, lever) {
  if (!memory || !magnitude(value)) return [number(value), ""];
  const error = Math.hypot(noise / Math.sqrt((memory * samples) / t), lever);
  return [rounded(value, error), `± ${rounded(error, error)}`];
}
