// Joins the adapter, the store and the views.
/** @import { FileData } from "./types.js" */
import { h, render } from "preact";
import { FileSource } from "./adapters/file.js";
import { serverSource } from "./adapters/server.js";
import { recalled, remember } from "./adapters/storage.js";
import { App } from "./app.js";
import { SIDES, Store } from "./store/store.js";
import { messageOf } from "./store/words.js";
import { viewsOf } from "./views/frame.js";

const root = document.getElementById("app") ?? document.body;
/** @type {FileData} */
const data = JSON.parse(document.getElementById("data")?.textContent ?? "");

try {
  const source = data.live ? await serverSource(data, data.live.view) : new FileSource(data);
  const store = new Store(source, (ms) => new Promise((resolve) => setTimeout(resolve, ms)));
  store.side = SIDES.find((side) => side === recalled("localStorage", "side")) ?? store.side;
  // The address holds the view, for a reload and for the browser's Back.
  const follow = () => {
    const view = viewsOf(store).find(([name]) => `#/${name}` === location.hash)?.[0] ?? "groups";
    if (view !== store.view) store.go(view);
  };
  const onChange = () => {
    if (store.view !== (location.hash.slice(2) || "groups")) location.hash = `#/${store.view}`;
    remember("localStorage", "side", store.side);
  };
  window.addEventListener("hashchange", follow);
  follow();
  root.replaceChildren();
  render(h(App, { store, onChange }), root);
} catch (error) {
  root.textContent = `This page cannot be shown. ${messageOf(error)}`;
  throw error;
}
