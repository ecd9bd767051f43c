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
  /** Where the mouse or a finger points, in pixels from the left. */
  pointer = null;
  #drawing = null;

  constructor(element) {
    this.svg.style.font = FONT;
    element.append(this.svg);
    const redraw = () => this.#drawing && this.draw(...this.#drawing);
    new ResizeObserver(redraw).observe(element);
    for (const type of ["pointermove", "pointerdown", "pointerleave", "pointercancel"]) {
      element.addEventListener(type, ({ clientX, pointerType }) => {
        // A finger leaves as it lifts, and what it tapped should stay.
        const gone = type === "pointercancel" || (type === "pointerleave" && pointerType !== "touch");
        this.pointer = gone ? null : clientX - element.getBoundingClientRect().left;
        redraw();
      });
    }
  }

  /** The index of the place that is nearest to the pointer, if there is one. */
  nearest(places) {
    if (this.pointer == null || !places.length) return null;
    const distances = places.map((place) => Math.abs(place - this.pointer));
    return distances.indexOf(Math.min(...distances));
  }

  /** An upright line at this place, if there is one. */
  cursor(place) {
    return path("cursor", place == null ? [] : [`M${place} ${this.area.top}V${this.area.bottom}`]);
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
        const half = upright ? 0 : widthOf(label) / 2;
        const middle = Math.min(Math.max(x(at), half), width - half);
        const transform = `translate(${middle} ${bottom + GAP}) rotate(${upright ? -90 : 0})`;
        return shape("text", { class: upright ? "across upright" : "across", transform }, label);
      }),
      ...marks(x, y),
    );
  }
}
