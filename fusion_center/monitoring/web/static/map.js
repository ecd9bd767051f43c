// The power map: the power expected in each cell, and over it the receivers and transmitters.

import { shape } from "./chart.js";
import { absence, geometry, marks, numbered } from "./map_marks.js";
import { byId, fillTable, setText, whole } from "./text.js";
import { lasting } from "./times.js";

// The colours run from the floor to this many dB above it. map.css has them too, for the key.
const RANGE = 40;
const COLOURS = [[255, 255, 204], [254, 217, 118], [253, 141, 60], [227, 26, 28], [128, 0, 38]];
// In pixels: how near a pointer must come to a receiver, and how near two are at one place.
const NEAR = 14;
const TOGETHER = 4;

const decibels = (value) => `${value.toFixed(1).replace("-", "−")} dB`;
const signed = (value) => `${value > 0 ? "+" : ""}${decibels(value)}`;

function colour(share) {
  const at = Math.min(Math.max(share, 0), 1) * (COLOURS.length - 1);
  const [low, high] = [COLOURS[Math.floor(at)], COLOURS[Math.ceil(at)]];
  return low.map((value, channel) => value + (at % 1) * (high[channel] - value));
}

export class PowerMap {
  #frame = byId("map");
  #canvas = this.#frame.querySelector("canvas");
  #svg = this.#frame.appendChild(shape("svg", {}));
  #view = null;
  #receivers = [];
  #transmitters = [];
  #pointer = null; // as shares of the frame, which scrolling does not change

  constructor() {
    new ResizeObserver(() => this.#view && this.#drawMarks()).observe(this.#frame);
    for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
      this.#frame.addEventListener(type, (event) => {
        // A finger leaves as soon as it is lifted, and what it touched should stay in view.
        const left = type === "pointerleave" && event.pointerType !== "touch";
        const { x, y, width, height } = this.#frame.getBoundingClientRect();
        const shares = [(event.clientX - x) / width, (event.clientY - y) / height];
        if (type !== "pointerleave" || left) this.#pointer = left ? null : shares;
        this.#describe();
      });
    }
  }

  /** `sensors` are the rows of the status. */
  show(view, sensors) {
    const { grid, floor, surveyed } = (this.#view = view);
    const rowOf = new Map(sensors.map((sensor) => [sensor.id, sensor]));
    this.#receivers = view.receivers.map((each) => {
      const sensor = rowOf.get(each.name);
      return { ...each, absent: absence(each, sensor), age: sensor?.age ?? null };
    });
    this.#transmitters = numbered(view.transmitters, this.#transmitters);
    this.#tellAge();
    const count = this.#transmitters.length;
    setText(byId("map-reference"), surveyed ? "the survey’s transmitter" : "1 W, if the readings are in dBm");
    this.#frame.style.setProperty("--ratio", grid.columns / grid.rows);
    setText(byId("map-title"), `${count || "No"} transmitter${count > 1 ? "s" : ""}`);
    setText(byId("map-low"), `${whole(floor).replace("-", "−")} dB`);
    setText(byId("map-high"), `${whole(floor + RANGE).replace("-", "−")} dB`);
    const rows = this.#transmitters.map(({ number, lat, lon, power, radius }) => ({
      cells: [`${number}`, lat.toFixed(5), lon.toFixed(5), signed(power), `${whole(radius)} m`],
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

  /** If nothing reports, the map says how old it is. Otherwise it names those that do not. */
  #tellAge() {
    const stale = this.#receivers.length > 0 && this.#receivers.every(({ absent }) => absent);
    const ages = this.#receivers.map(({ age }) => age).filter((age) => age !== null);
    const age = ages.length ? `${lasting(Math.min(...ages))} old` : "from before the restart";
    setText(byId("map-age"), stale ? `No receiver reports. This map is ${age}.` : "");
    for (const each of this.#receivers) each.named = !stale && Boolean(each.absent);
  }

  #geometry() {
    const { width, height } = this.#frame.getBoundingClientRect();
    return geometry(this.#view.grid, width, height);
  }

  #drawMarks() {
    const frame = this.#geometry();
    if (frame.width) this.#svg.replaceChildren(...marks(this.#receivers, this.#transmitters, frame));
  }

  /** Tell of the nearest receiver and of all at its place, or else of the cell. */
  #describe() {
    if (!this.#pointer || !this.#view) return setText(byId("map-pointed"), "");
    const { width, height, pixels, beyond } = this.#geometry();
    const [across, down] = this.#pointer;
    const from = ([x, y], { place }) => Math.hypot(pixels(place)[0] - x, pixels(place)[1] - y);
    const away = (receiver) => from([across * width, down * height], receiver);
    const [nearest] = this.#receivers.filter((each) => away(each) < NEAR).sort((a, b) => away(a) - away(b));
    if (nearest) {
      const there = this.#receivers.filter((each) => from(pixels(nearest.place), each) < TOGETHER);
      return setText(byId("map-pointed"), there.map((each) => reading(each, beyond(each.place))).join("\n"));
    }
    const { grid: { rows, columns }, power } = this.#view;
    const index = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1);
    const cell = index(1 - down, rows) * columns + index(across, columns);
    return setText(byId("map-pointed"), `${decibels(power[cell])} expected here`);
  }
}

function reading({ name, power, absent, age, broken }, metresBeyond) {
  const ago = age === null ? "" : ` ${lasting(age)} ago`;
  const said = absent ? `(${absent}) last read ${decibels(power)}${ago}` : `reads ${decibels(power)}`;
  const beyond = metresBeyond ? `, ${whole(metresBeyond)} m beyond the map` : "";
  return `${name} ${said}${broken ? ", and is left out" : ""}${beyond}`;
}
