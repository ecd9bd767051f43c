// Numbers as text, and text into the page. Names come from strangers, so nothing here takes HTML.

const NONE = "–";
const grouped = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const byId = (id) => document.getElementById(id);

export const whole = (value) => (value == null ? NONE : grouped.format(value));

export const magnitude = (value) => (Array.isArray(value) ? Math.hypot(...value) : Math.abs(value));

/** A real number, or a complex one as [re, im]. */
export function number(value, digits = 4) {
  if (value == null) return NONE;
  if (Array.isArray(value)) {
    const [re, im] = value;
    if (!re && !im) return "0";
    return `${number(re, 3)} ${im < 0 ? "−" : "+"} ${number(Math.abs(im), 3)}i`;
  }
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-3 || size >= 1e7) return value.toExponential(digits - 1);
  return size >= 10 ** digits - 1 ? whole(value) : value.toPrecision(digits);
}

/** As short as can be, for an axis. */
export function tick(value) {
  if (value == null) return "";
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-3 && size < 1e12)) return compact.format(value);
  return Number(value.toPrecision(3)).toExponential();
}

/** Leaves equal text alone, so that a reader's selection survives the next update. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Each word gets a span, so that a line does not break between the dashes of an option. */
export function setWords(element, words) {
  if (element.textContent === words.join(" ")) return;
  const span = (textContent) => Object.assign(document.createElement("span"), { textContent });
  element.replaceChildren(...words.flatMap((word) => [" ", span(word)]).slice(1));
}

/** Make a table's body show `rows`, each `{ cells, tone }`. A cell takes its heading's class. */
export function fillTable(table, rows) {
  const [body, headings] = [table.tBodies[0], [...table.tHead.rows[0].cells]];
  const lines = [...body.rows];
  lines.splice(rows.length).forEach((line) => line.remove());
  rows.forEach(({ cells, tone = "" }, index) => {
    const line = lines[index] ?? body.insertRow();
    if (line.className !== tone) line.className = tone;
    headings.forEach(({ className }, column) => {
      const cell = line.cells[column] ?? Object.assign(line.insertCell(), { className });
      setText(cell, cells[column]);
    });
  });
}
