// A script cannot read the Accept header of its browser's navigations, and the image types in it
// change between versions. So it is noted as navigations pass.
import type { IncomingHttpHeaders } from 'node:http';
import { LRUCache } from 'lru-cache';

const FETCH_STANDARD = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';

/** Anyone can claim a User-Agent, so only a list that prefers HTML as browsers do is believed. */
const OF_A_BROWSER =
  /^text\/html,application\/xhtml\+xml,application\/xml;q=0\.9,(image\/[\w+]{1,12},){0,8}\*\/\*;q=0\.8(,application\/signed-exchange;v=b\d;q=0\.\d)?$/;

const byAgent = new LRUCache<string, string>({ max: 1000 });

const agentOf = (headers: IncomingHttpHeaders) => headers['user-agent']?.slice(0, 300) ?? '';

export function noteNavigation(headers: IncomingHttpHeaders): void {
  const { accept } = headers;
  if (accept && OF_A_BROWSER.test(accept)) byAgent.set(agentOf(headers), accept);
}

export const navigationAccept = (headers: IncomingHttpHeaders): string =>
  byAgent.get(agentOf(headers)) ?? FETCH_STANDARD;
