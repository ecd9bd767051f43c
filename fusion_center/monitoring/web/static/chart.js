// The frame that every chart is drawn in. It is SVG, so style.css gives the colours.

const FONT = "11px system-ui, sans-serif";
const [TOP, RIGHT, GAP, LINE] = [8, 16, 6, 12]; // pixels
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: FONT });

export const widthOf = (label) => ruler.measureText(label).width;

export function shape(kind, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

/** One element for any number of strokes, which keeps thousands of them quick. */
export const path = (className, strokes) =>
  shape("path", { class: className, d: strokes.join("") });

export class Chart {
  svg = shape("svg", { width: "100%", height: "100%" });
  /** The pixels between the axes, as last drawn. */
  area = null;
  #drawing = null;

  constructor(element) {
    this.svg.style.font = FONT;
    element.append(this.svg);
    new ResizeObserver(() => this.#drawing && this.draw(...this.#drawing)).observe(element);
  }

  /**
   * An axis has `share(value)`, from 0 to 1, and `ticks(pixels)`. A tick of `across` with a third
   * entry that is true stands upright. `marks(x, y)` gives the shapes, from two maps to pixels.
   */
  draw(across, up, marks) {
    this.#drawing = [across, up, marks];
    const { width, height } = this.svg.getBoundingClientRect();
    if (!width) return;
    // The ticks of each axis depend on the room that the other's take, so this one goes first.
    const rows = up.ticks(height - TOP - GAP - 2 * LINE);
    const left = GAP + Math.max(LINE, ...rows.map(([, label]) => widthOf(label)));
    const right = width - RIGHT;
    const columns = across.ticks(right - left);
    const depths = columns.map(([, label, upright]) => (upright ? widthOf(label) : 0));
    const bottom = height - GAP - Math.max(LINE, ...depths);
    const x = (value) => left + across.share(value) * (right - left);
    const y = (value) => bottom - up.share(value) * (bottom - TOP);
    this.area = { left, right, top: TOP, bottom };
    this.svg.replaceChildren(
      path("grid", rows.map(([at]) => `M${left} ${Math.round(y(at)) + 0.5}H${right}`)),
      ...rows.map(([at, label]) => shape("text", { class: "up", x: left - GAP, y: y(at) }, label)),
      ...columns.map(([at, label, upright]) => {
        const transform = `translate(${x(at)} ${bottom + GAP}) rotate(${upright ? -90 : 0})`;
        return shape("text", { class: upright ? "across upright" : "across", transform }, label);
      }),
      ...marks(x, y),
    );
  }
}
