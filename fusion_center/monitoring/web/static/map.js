// The power map: the power expected in each cell, and over it the receivers and transmitters.

import { path, shape } from "./chart.js";
import { byId, fillTable, setText, whole } from "./text.js";

// The colours run from the floor to this many dB above it. map.css has them too, for the key.
const RANGE = 40;
const COLOURS = [[255, 255, 204], [254, 217, 118], [253, 141, 60], [227, 26, 28], [128, 0, 38]];
const MARGIN = 10; // pixels
const NEAR = 14;

const decibels = (value) => `${value.toFixed(1).replace("-", "−")} dB`;

function colour(share) {
  const at = Math.min(Math.max(share, 0), 1) * (COLOURS.length - 1);
  const [low, high] = [COLOURS[Math.floor(at)], COLOURS[Math.ceil(at)]];
  return low.map((value, channel) => value + (at % 1) * (high[channel] - value));
}

/** The longest of 1, 2 and 5 times a power of ten that is at most `metres`. */
function roundLength(metres) {
  const unit = 10 ** Math.floor(Math.log10(metres));
  return unit * [5, 2, 1].find((step) => step * unit <= metres);
}

export class PowerMap {
  #frame = byId("map");
  #canvas = this.#frame.querySelector("canvas");
  #svg = this.#frame.appendChild(shape("svg", {}));
  #view = null;
  #pointer = null;

  constructor() {
    new ResizeObserver(() => this.#view && this.#drawMarks()).observe(this.#frame);
    for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
      this.#frame.addEventListener(type, (event) => {
        // A finger leaves as soon as it is lifted, and what it touched should stay in view.
        const left = type === "pointerleave" && event.pointerType !== "touch";
        if (type !== "pointerleave" || left) this.#pointer = left ? null : event;
        this.#describe();
      });
    }
  }

  show(view) {
    const { grid, floor, transmitters } = (this.#view = view);
    const count = transmitters.length;
    this.#frame.style.setProperty("--ratio", grid.columns / grid.rows);
    setText(byId("map-title"), `${count || "No"} transmitter${count > 1 ? "s" : ""}`);
    setText(byId("map-low"), `${whole(floor).replace("-", "−")} dB`);
    setText(byId("map-high"), `${whole(floor + RANGE).replace("-", "−")} dB`);
    const rows = transmitters.map(({ lat, lon, power, radius }, index) => ({
      cells: [`${index + 1}`, lat.toFixed(5), lon.toFixed(5), decibels(power), `${whole(radius)} m`],
    }));
    fillTable(byId("transmitters"), rows);
    this.#drawPower();
    this.#drawMarks();
    this.#describe();
  }

  /** One pixel for each cell, which the browser smooths. The cells' rows run from the south. */
  #drawPower() {
    const { grid: { rows, columns }, floor, power } = this.#view;
    const image = new ImageData(columns, rows);
    power.forEach((value, cell) => {
      const pixel = (rows - 1 - Math.floor(cell / columns)) * columns + (cell % columns);
      image.data.set([...colour((value - floor) / RANGE), 255], 4 * pixel);
    });
    Object.assign(this.#canvas, { width: columns, height: rows });
    this.#canvas.getContext("2d").putImageData(image, 0, 0);
  }

  #geometry() {
    const { left, top, width, height } = this.#frame.getBoundingClientRect();
    const scale = width / (this.#view.grid.columns * this.#view.grid.cell);
    const within = (value, most) => Math.min(Math.max(value, 0), most);
    // A receiver beyond the map is drawn at its edge.
    const pixels = ([east, north]) => [
      within(width / 2 + scale * east, width),
      within(height / 2 - scale * north, height),
    ];
    return { left, top, width, height, scale, pixels };
  }

  #drawMarks() {
    const { width, height, scale, pixels } = this.#geometry();
    if (!width) return;
    const { receivers, transmitters } = this.#view;
    const marks = (broken, strokes) =>
      receivers.filter((each) => each.broken === broken).map(({ place }) => `M${pixels(place)}${strokes}`);
    const bar = roundLength(width / 4 / scale);
    this.#svg.replaceChildren(
      path("receiver", marks(false, "m0-6l6 11h-12z")),
      path("broken", marks(true, "m-5-5l10 10m0-10l-10 10")),
      ...transmitters.flatMap(({ place, radius }, index) => {
        const [cx, cy] = pixels(place);
        return [
          shape("circle", { class: "reach", cx, cy, r: scale * radius }),
          shape("circle", { class: "transmitter", cx, cy, r: 5 }),
          shape("text", { x: cx + 8, y: cy - 7 }, `${index + 1}`),
        ];
      }),
      path("ruler", [`M${MARGIN} ${height - MARGIN - 4}v4h${scale * bar}v-4`]),
      shape("text", { x: MARGIN + 4, y: height - MARGIN - 6 }, `${bar.toLocaleString("en")} m`),
      shape("text", { x: MARGIN, y: 2 * MARGIN }, "↑ N"),
    );
  }

  /** Tell of the receiver under the pointer, or else of the cell. */
  #describe() {
    if (!this.#pointer || !this.#view) return setText(byId("map-pointed"), "");
    const { left, top, width, height, pixels } = this.#geometry();
    const [x, y] = [this.#pointer.clientX - left, this.#pointer.clientY - top];
    const { grid: { rows, columns }, power, receivers } = this.#view;
    const receiver = receivers.find(({ place }) => {
      const [across, down] = pixels(place);
      return Math.hypot(across - x, down - y) < NEAR;
    });
    const index = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1);
    const cell = index(1 - y / height, rows) * columns + index(x / width, columns);
    const text = receiver
      ? `${receiver.name} reads ${decibels(receiver.power)}`
      : `${decibels(power[cell])} expected here`;
    return setText(byId("map-pointed"), text);
  }
}
