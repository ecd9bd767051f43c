// The latest events.

import { ask } from "./ask.js";
import { byId, fillList } from "./text.js";
import { fromIso, moment } from "./times.js";

const MOST = 50;
let shown = null; // the feed's count of events, as of the list
let asking = false;

/** Ask again only when the feed says that there are new ones. `model` is a pattern. */
export async function showEvents(model, count) {
  if (asking || count === shown) return;
  [shown, asking] = [count, true];
  const { answer } = await ask("api/events", { model, limit: MOST });
  asking = false;
  if (!answer) return void (shown = null);
  const lines = answer.events.reverse().map((event) => ({
    cells: [moment(fromIso(event.time)), model === "*" && event.model ? `${event.model}: ${event.text}` : event.text],
    tone: event.warning ? "warning" : "",
  }));
  fillList(byId("events"), lines);
  byId("events-card").hidden = !lines.length;
}
