// Calls to the server's JSON routes.

import { search } from "./place.js";

const TOKEN = "faultline-token";

export class Refusal extends Error {
  /**
   * @param {string} message
   * @param {number} status The HTTP status, or 0 if there was no answer.
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** The token lasts as long as the tab, and is never part of a URL. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem(TOKEN, value),
  forget: () => sessionStorage.removeItem(TOKEN),
};

/**
 * @param {string} path
 * @param {Query | string} query
 */
export function address(path, query) {
  return `api/v1/${path}?${typeof query === "string" ? query : search(query)}`;
}

/**
 * @param {string} url
 * @param {RequestInit} options
 */
export async function call(url, options) {
  const headers = new Headers({ "X-Requested-With": "fetch" });
  if (token.get()) headers.set("Authorization", `Bearer ${token.get()}`);
  for (let attempt = 1; ; attempt += 1) {
    const response = await fetch(url, { ...options, headers }).catch(() => {
      throw new Refusal("the server cannot be reached", 0);
    });
    if (response.ok) return response;
    if (response.status !== 429 || attempt === 4) {
      const body = await response.json().catch(() => ({}));
      throw new Refusal(body.error ?? `the server answered with status ${response.status}`, response.status);
    }
    await pause(500 * attempt);
  }
}

/**
 * @param {string} path
 * @param {Query | string} query
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
export async function get(path, query, signal) {
  return (await call(address(path, query), { signal })).json();
}

/**
 * @param {string} path
 * @param {Query | string} query
 * @param {Blob} body
 * @returns {Promise<any>}
 */
export async function post(path, query, body) {
  return (await call(address(path, query), { method: "POST", body })).json();
}

/** @param {number} milliseconds */
export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
