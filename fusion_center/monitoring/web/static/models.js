// The list of a center's models. The center searches and sorts them, since there may be thousands.

import { records } from "./ask.js";
import { badgeOf, say } from "./notices.js";
import { byId, fillTable, number, setText, whole } from "./text.js";
import { lasting, since } from "./times.js";

export function showModels(feed, now) {
  const models = records(feed.models);
  const rows = models.map(({ model, state, samples, time, error, concern, began, more }) => ({
    cells: [
      model || "(unnamed)",
      badgeOf(state)[0],
      whole(samples),
      time == null ? "–" : `${lasting(now - time)} ago`,
      number(error, 3),
      concern ? `${concern}, since ${since(began, now)}${more ? `; and ${whole(more)} more` : ""}` : "",
    ],
    tone: badgeOf(state)[1],
    link: `?${new URLSearchParams({ model })}`,
  }));
  fillTable(byId("models"), rows);
  const rest = feed.found - rows.length;
  const note = rest ? `${whole(rest)} more: search for them by name.` : "";
  setText(byId("models-rest"), rows.length ? note : "No name matches.");
  const counts = Object.entries(feed.counts).filter(([, count]) => count);
  const census = counts.map(([state, count]) => `${badgeOf(state)[0]} ${whole(count)}`).join(" · ");
  setText(byId("models-census"), census);
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const troubled = feed.counts.failed + feed.counts.attention;
  say("troubled", troubled && `${whole(troubled)} of ${whole(total)}. They come first below.`);
  say("well", feed.healthy && feed.state === "live" && `Of ${whole(total)} models, none needs a look.`);
}
