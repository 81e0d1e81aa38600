// Requests to the server. Every failure becomes an Error whose message can be shown to the user. If
// the server did answer, the Error also has the server's `findings`.

import { element } from "./dom.js";

export async function getJson(path, query) {
  return (await request(path, query)).json();
}

export async function postJson(path, value) {
  const options = {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(value),
  };
  return (await request(path, {}, options)).json();
}

/** Fetch a file, and return an object URL for it. Revoke that when it is no longer shown. */
export async function getObjectUrl(path, query) {
  return URL.createObjectURL(await (await request(path, query)).blob());
}

/** Save a file, and return the findings that came with it. */
export async function download(name, path, query) {
  const response = await request(path, query);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
  return JSON.parse(response.headers.get("Findings") ?? "[]");
}

async function request(path, query = {}, options = {}) {
  const response = await fetch(`/api/${path}?${new URLSearchParams(query)}`, options).catch(() => {
    throw new Error("The server does not answer. Start terrain serve again, then try once more.");
  });
  if (response.ok) return response;
  const reply = await response.json().catch(() => ({}));
  const message = reply.error ?? `The server failed (${response.status}). Its terminal says why.`;
  throw Object.assign(new Error(message), { findings: reply.findings ?? [] });
}
