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

/** A line may break after a name's separators, so that it need not break inside a word. */
function setName(element, name) {
  if (element.textContent === name) return;
  const parts = name.split(/(?<=[_./:,*(])/);
  element.replaceChildren(...parts.flatMap((part) => [document.createElement("wbr"), part]).slice(1));
}

/** For comparing what was typed with a name: without case, accents or spare spaces. */
export const folded = (text) =>
  text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s+/g, " ").trim();

/** Give `parent` a child for each of `rows`, with the row's `tone` as its class. */
function fill(parent, kind, rows, show) {
  const lines = [...parent.children];
  lines.splice(rows.length).forEach((line) => line.remove());
  rows.forEach((row, index) => {
    const line = lines[index] ?? parent.appendChild(document.createElement(kind));
    if (line.className !== (row.tone ?? "")) line.className = row.tone ?? "";
    show(line, row);
  });
}

/** Make a list show `rows`, each `{ cells, tone }`. Of the two cells, the first stands out. */
export function fillList(list, rows) {
  fill(list, "li", rows, (line, { cells }) =>
    ["strong", "span"].forEach((kind, n) =>
      setText(line.children[n] ?? line.appendChild(document.createElement(kind)), cells[n]),
    ),
  );
}

/**
 * Make a table's body show `rows`, each `{ cells, tone, link }`. The first cell is a name, which
 * leads to `link` if there is one. A cell takes its heading's class, and its text as a label.
 */
export function fillTable(table, rows) {
  const headings = [...table.tHead.rows[0].cells];
  fill(table.tBodies[0], "tr", rows, (line, { cells, link }) =>
    headings.forEach(({ className, textContent }, column) => {
      if (!line.cells[column]) {
        Object.assign(line.insertCell(), { className }).dataset.label = textContent.trim();
      }
      const cell = line.cells[column];
      if (column) return setText(cell, cells[column]);
      const name = link ? (cell.firstChild ?? cell.appendChild(document.createElement("a"))) : cell;
      if (link && name.getAttribute("href") !== link) name.href = link;
      setName(name, cells[0]);
    }),
  );
}
