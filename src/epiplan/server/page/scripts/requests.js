// Calls to the server, and the newest state that it has told of.

import { byId } from "../../../results/report/scripts/text.js";

const TOKEN = new URLSearchParams(location.search).get("token");
const GONE =
  "The page has lost epiplan. If it was ended in the terminal, start it again and open its new address. Copy any unsaved text first.";
const followers = [];
const pausing = new Set();
export const server = { state: null, orders: Promise.resolve(), waiting: 0, isLost: false };

export async function call(path, query = {}, body = undefined) {
  const address = `${path}?${new URLSearchParams({ ...query, token: TOKEN })}`;
  const response = await fetch(address, body === undefined ? {} : { method: "POST", body }).catch(() => null);
  if (!response || response.status === 403) throw new Error(GONE);
  if (response.status === 400) throw new Error((await response.json()).error);
  if (!response.ok) throw new Error("epiplan met a fault of its own. Please report it, with what the terminal shows.");
  return response;
}

export const ask = async (path, query) => (await call(path, query)).json();
export const post = async (path, content = {}) => (await call(path, {}, JSON.stringify(content))).json();

/** Changes reach the server in the order that they were made. A refusal is shown, and gives undefined. */
export function order(path, content) {
  server.waiting++;
  byId("told").hidden = true;
  refresh();
  server.orders = server.orders.then(async () => {
    const answer = await post(path, content).catch((error) => tell(error.message, true));
    server.waiting--;
    refresh(answer?.state);
    return answer;
  });
  return server.orders;
}

/** Calls `send` once changes pause. Until then, the page counts as waiting for an answer. */
export function afterPause(send) {
  let timer = null;
  const flush = () => {
    if (timer === null) return;
    clearTimeout(timer);
    timer = null;
    pausing.delete(flush);
    send();
    server.waiting--;
    refresh();
  };
  const put = (milliseconds) => {
    if (timer === null) server.waiting++;
    clearTimeout(timer);
    timer = setTimeout(flush, milliseconds);
    pausing.add(flush);
    refresh();
  };
  return { put, flush };
}

/** Sends what is typed but not yet entered, and waits for the answers. False if any of it was refused. */
export async function sendTyped() {
  byId("told").hidden = true;
  if (document.activeElement.matches("#bench input")) document.activeElement.dispatchEvent(new Event("change"));
  const isRead = byId("told").hidden;
  for (const flush of [...pausing]) flush();
  await server.orders;
  return isRead && byId("told").hidden;
}

let fading = null;

export function tell(words, isBad = false) {
  Object.assign(byId("told"), { textContent: words, className: `notice ${isBad ? "bad" : "news"}`, hidden: false });
  clearTimeout(fading);
  fading = setTimeout(() => Object.assign(byId("told"), { hidden: true }), 3000 + 80 * words.length);
}

export const follow = (follower) => followers.push(follower);

export function refresh(state = server.state) {
  if (state?.version >= (server.state?.version ?? 0)) server.state = state;
  if (server.state) for (const follower of followers) follower(server.state);
}

/** Runs `load` whenever `key(state)` is new and not null, one run at a time. If it returns false, it is run again. */
export function keepUp(key, load) {
  let [loaded, isBusy] = [null, false];
  follow(async (state) => {
    const wanted = key(state);
    if (isBusy || server.isLost || wanted === null || wanted === loaded) return;
    isBusy = true;
    const isDone = (await load(state).catch((error) => tell(error.message, true))) !== false;
    [loaded, isBusy] = [isDone ? wanted : null, false];
    refresh();
  });
}

export async function listen() {
  for (;;) {
    try {
      const state = await ask("/state", server.state && !server.isLost ? { after: server.state.version } : {});
      byId("failure").hidden ||= server.isLost;
      server.isLost = false;
      refresh(state);
    } catch (error) {
      server.isLost = true;
      Object.assign(byId("failure"), { textContent: error.message, hidden: false });
      refresh();
      await new Promise((resolve) => setTimeout(resolve, 3000));
    }
  }
}
