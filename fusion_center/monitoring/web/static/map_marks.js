// What is drawn over the power map: receivers as they stand now, and transmitters under lasting numbers.

import { path, shape } from "./chart.js";

const MARGIN = 10; // pixels
const STROKES = {
  receiver: "m0-6l6 11h-12z",
  absent: "m0-6l6 11h-12z",
  broken: "m-5-5l10 10m0-10l-10 10",
};
const ARROW = "m-5-3l6 3l-6 3m5-6l6 3l-6 3";

/** Why a receiver's reading is not current, or null if it is. `sensor` is its row of the status. */
export function absence(receiver, sensor) {
  if (sensor?.awaited) return "not back";
  if (sensor?.state === "lost" || sensor?.state === "left") return sensor.state;
  return sensor?.silent || receiver.expected === null ? "silent" : null;
}

/** Give each transmitter the number of the nearest one before, if their circles meet. */
export function numbered(transmitters, before) {
  const apart = (a, b) => Math.hypot(a.place[0] - b.place[0], a.place[1] - b.place[1]);
  const pairs = transmitters.flatMap((now) => before.map((old) => [apart(now, old), now, old]));
  const numbers = new Map();
  const used = (number) => [...numbers.values()].includes(number);
  for (const [metres, now, old] of pairs.sort((a, b) => a[0] - b[0])) {
    const free = !numbers.has(now) && !used(old.number);
    if (free && metres <= now.radius + old.radius) numbers.set(now, old.number);
  }
  for (const now of transmitters.filter((each) => !numbers.has(each))) {
    let number = 1;
    while (used(number)) number += 1;
    numbers.set(now, number);
  }
  const all = transmitters.map((each) => ({ ...each, number: numbers.get(each) }));
  return all.sort((a, b) => a.number - b.number);
}

/** The longest of 1, 2 and 5 times a power of ten that is at most `metres`. */
function roundLength(metres) {
  const unit = 10 ** Math.floor(Math.log10(metres));
  return unit * [5, 2, 1].find((step) => step * unit <= metres);
}

/** Where things are in a frame of this size. What is `beyond` the map is held within its edge. */
export function geometry(grid, width, height) {
  const scale = width / (grid.columns * grid.cell);
  const exact = ([east, north]) => [width / 2 + scale * east, height / 2 - scale * north];
  const within = (value, most, margin) => Math.min(Math.max(value, margin), most - margin);
  const held = ([x, y], margin) => [within(x, width, margin), within(y, height, margin)];
  const over = (metres, cells) => Math.max(0, Math.abs(metres) - (cells * grid.cell) / 2);
  const beyond = ([east, north]) => Math.hypot(over(east, grid.columns), over(north, grid.rows));
  const pixels = (place) => held(exact(place), beyond(place) ? MARGIN : 0);
  return { width, height, scale, beyond, pixels };
}

function receiverMarks(receiver, { width, beyond, pixels }) {
  const [x, y] = pixels(receiver.place);
  const kind = receiver.absent ? "absent" : receiver.broken ? "broken" : "receiver";
  const outside = beyond(receiver.place) > 0;
  const mark = path(kind, [`M${x} ${y}${outside ? ARROW : STROKES[kind]}`]);
  if (outside) {
    const degrees = (-Math.atan2(receiver.place[1], receiver.place[0]) * 180) / Math.PI;
    mark.setAttribute("transform", `rotate(${degrees} ${x} ${y})`);
    mark.classList.add("outside");
  }
  if (!receiver.named) return [mark];
  const side = x > width / 2 ? { x: x - 9, "text-anchor": "end" } : { x: x + 9 };
  return [mark, shape("text", { ...side, y: Math.max(y + 4, 14), class: "name" }, receiver.name)];
}

function transmitterMarks({ place, radius, number }, { scale, pixels }) {
  const [cx, cy] = pixels(place);
  return [
    shape("circle", { class: "halo", cx, cy, r: scale * radius }),
    shape("circle", { class: "reach", cx, cy, r: scale * radius }),
    shape("circle", { class: "transmitter", cx, cy, r: 5 }),
    shape("text", { x: cx + 8, y: cy - 7 }, `${number}`),
  ];
}

export function marks(receivers, transmitters, frame) {
  const { width, height, scale } = frame;
  const bar = roundLength(width / 4 / scale);
  return [
    ...transmitters.flatMap((each) => transmitterMarks(each, frame)),
    ...receivers.flatMap((each) => receiverMarks(each, frame)),
    path("ruler", [`M${MARGIN} ${height - MARGIN - 4}v4h${scale * bar}v-4`]),
    shape("text", { x: MARGIN + 4, y: height - MARGIN - 6 }, `${bar.toLocaleString("en")} m`),
    shape("text", { x: MARGIN, y: 2 * MARGIN }, "↑ N"),
  ];
}
