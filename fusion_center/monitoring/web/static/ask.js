// Asking the center. Each address is relative, so that the page works behind a proxy's prefix.

// Milliseconds. The center itself holds a feed back until the next is due.
const PATIENCE = 8000;

/** The model that the page's own address names, or null. */
export const MODEL = new URLSearchParams(location.search).get("model");

/** Gives `{ answer }`, or else `{ trouble }`, which says why there is none. */
export async function ask(route, query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  try {
    const response = await fetch(`${route}?${given}`, { signal: AbortSignal.timeout(PATIENCE) });
    if (response.ok) return { answer: await response.json() };
    if (response.status === 401) return { trouble: "Open the page again with ?token=TOKEN." };
    return { trouble: `The answer was HTTP ${response.status}. Trying again…` };
  } catch {
    return { trouble: "The center does not answer. Trying again…" };
  }
}

/** An answer has rows of bare values, and the names of their fields once. */
export function records({ fields, rows }) {
  return rows.map((row) => Object.fromEntries(fields.map((field, index) => [field, row[index]])));
}
