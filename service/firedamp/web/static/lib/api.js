// Requests to the API. The key travels in a header, never in an address.

const STORED_KEY = "firedamp.key";

/** Fires "refused" when the key stops working, and "reach" when the server comes or goes. */
export const server = Object.assign(new EventTarget(), { reachable: true });

export const session = {
  key: sessionStorage.getItem(STORED_KEY) ?? localStorage.getItem(STORED_KEY),
  me: null,
  may: (scope) => session.me.scopes.includes(scope),
  keep(onDevice) {
    (onDevice ? localStorage : sessionStorage).setItem(STORED_KEY, session.key);
  },
  forget() {
    session.key = session.me = null;
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORED_KEY);
  },
};

export class ApiError extends Error {
  /** `status` is 0 if no answer came. */
  constructor(status, detail, errors = []) {
    super(detail);
    Object.assign(this, { status, errors, passing: [0, 429, 502, 503, 504].includes(status) });
  }
}

export function setReachable(reachable) {
  if (server.reachable === reachable) return;
  server.reachable = reachable;
  server.dispatchEvent(new Event("reach"));
}

export async function request(path, { query = {}, json, body, signal, method = "GET" } = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values ?? []].flat().map((value) => [name, value]));
  const headers = { Authorization: `Bearer ${session.key}` };
  if (json) headers["Content-Type"] = "application/json";
  let reply;
  try {
    const address = pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
    reply = await fetch(address, { method, headers, signal, body: json ? JSON.stringify(json) : body });
  } catch (error) {
    if (signal?.aborted) throw error;
    throw new ApiError(0, "The server cannot be reached.");
  }
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  if (reply.status === 401 && session.me) server.dispatchEvent(new Event("refused"));
  throw new ApiError(reply.status, problem.detail ?? `The server answered ${reply.status}.`, problem.errors ?? []);
}

async function content(reply) {
  if (reply.status === 204) return null;
  return reply.json().catch(() => Promise.reject(new ApiError(0, "The server's answer was cut short.")));
}

export const get = async (path, query, signal) => content(await request(path, { query, signal }));

export const post = async (path, options) => content(await request(path, { ...options, method: "POST" }));

/** The first page, with the items of all pages. */
export async function getAll(path, query, signal) {
  const whole = await get(path, query, signal);
  while (whole.next) {
    const page = await get(path, { ...query, cursor: whole.next }, signal);
    Object.assign(whole, { items: whole.items.concat(page.items), next: page.next });
  }
  return whole;
}

export async function download(path, query) {
  const reply = await request(path, { query });
  const link = document.createElement("a");
  const percentEncoded = /filename="?([^";]+)/.exec(reply.headers.get("Content-Disposition"))?.[1] ?? "";
  link.download = decodeURIComponent(percentEncoded);
  link.href = URL.createObjectURL(await reply.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export const sitePath = (id) => `v1/sites/${encodeURIComponent(id)}`;
