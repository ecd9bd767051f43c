// Times as text, in the reader's time zone. A time is in Unix seconds.

const format = (options) => new Intl.DateTimeFormat("en-GB", options).format;
const [HOURS, DAY] = [{ hour: "2-digit", minute: "2-digit" }, { day: "numeric", month: "short" }];
const [second, minute] = [format({ ...HOURS, second: "2-digit" }), format(HOURS)];
const [day, date] = [format(DAY), format({ ...DAY, year: "numeric" })];
const dayAndMinute = format({ ...DAY, ...HOURS });
const UNITS = [[86400, "days"], [3600, "h"], [60, "min"]];

export const ZONE = new Intl.DateTimeFormat().resolvedOptions().timeZone;

export const fromIso = (text) => (text == null ? null : Date.parse(text) / 1000);

/** With its date, unless that is today. */
export function moment(time) {
  const at = new Date(1000 * time);
  return date(at) === date(new Date()) ? second(at) : `${date(at)}, ${second(at)}`;
}

/** As short as tells times apart on an axis of `span` seconds. */
export function mark(time, span) {
  const at = new Date(1000 * time);
  if (span > 200 * 86400) return date(at);
  if (span > 10 * 86400) return day(at);
  return span > 43200 ? dayAndMinute(at) : span > 900 ? minute(at) : second(at);
}

export function lasting(seconds) {
  const [length, unit] = UNITS.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / length)).toLocaleString("en")} ${unit}`;
}

/** A moment, and how long before `now` it was. */
export const since = (time, now) =>
  time > now + 60 ? moment(time) : `${moment(time)} (${lasting(now - time)} ago)`;
