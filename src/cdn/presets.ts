import { z } from 'zod';
import type { CdnOptions } from '../config/cdn.js';
import * as is from '../config/parse.js';
import { callCdn } from './call.js';
import { PurgeRefused } from './purge.js';

const BASE = 'expected an http or https URL, without a user or password';
const base = z
  .string(BASE)
  .refine((text) => /^https?:\/\/[^/@]+(\/|$)/i.test(text) && URL.canParse(text), BASE)
  .transform((text) => text.replace(/\/$/, ''));
const id = z.string('expected an id').regex(/^[\w-]+$/, 'expected an id of letters and digits');
const token = z
  .string('expected an API token')
  .trim()
  .regex(/^[!-~]+$/, 'expected an API token');

const varnishSchema = z.strictObject({
  url: is.listOf(base).refine((list) => list.length > 0, BASE),
  token: token.optional(),
});

/** Varnish with the `xkey` module. `url` names every server; `token` is sent as a bearer token. */
export function varnish(options: { url: string | readonly string[]; token?: string }): CdnOptions {
  const { url: servers, token } = is.parseOptions('varnish()', varnishSchema, options);
  return {
    header: 'xkey',
    // By default, Varnish takes 8 kB in one header of a request or a response.
    batchSize: 64,
    maxHeaderSize: 8000,
    async purge(keys, { signal }) {
      const headers = new Headers({ 'xkey-purge': keys.join(' ') });
      if (token) headers.set('Authorization', `Bearer ${token}`);
      const calls = servers.map((url) =>
        callCdn('Varnish', url, { method: 'PURGE', headers, signal }),
      );
      // One server's failure must not abort the others' purges.
      await Promise.allSettled(calls);
      await Promise.all(calls);
    },
  };
}

const cloudflareSchema = z.strictObject({
  zoneId: id,
  token,
  url: base.default('https://api.cloudflare.com/client/v4'),
});

function checkSuccess(body: string): void {
  let result: { success?: unknown; errors?: unknown };
  try {
    result = Object(JSON.parse(body)) as typeof result;
  } catch {
    throw new PurgeRefused('Cloudflare did not answer with JSON', 0);
  }
  if (result.success === true) return;
  const [first] = [result.errors].flat() as ({ code?: unknown } | undefined)[];
  const code = typeof first?.code === 'number' ? `, with code ${first.code}` : '';
  throw new PurgeRefused(`Cloudflare reported a failure${code}`, 0);
}

/** `token` needs the permission Cache Purge. `url` replaces the address of the API. */
export function cloudflare(options: { zoneId: string; token: string; url?: string }): CdnOptions {
  const { zoneId, token, url } = is.parseOptions('cloudflare()', cloudflareSchema, options);
  const headers = { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' };
  return {
    header: 'Cache-Tag',
    batchSize: 100,
    // The Pro plan's rate. The free plan's is 5.
    callsPerMinute: 300,
    maxHeaderSize: 16_000,
    async purge(tags, { signal }) {
      const request = { method: 'POST', headers, body: JSON.stringify({ tags }), signal };
      checkSuccess(await callCdn('Cloudflare', `${url}/zones/${zoneId}/purge_cache`, request));
    },
  };
}

const fastlySchema = z.strictObject({
  serviceId: id,
  token,
  url: base.default('https://api.fastly.com'),
});

/** `token` needs the scope `purge_select`. `url` replaces the address of the API. */
export function fastly(options: { serviceId: string; token: string; url?: string }): CdnOptions {
  const { serviceId, token, url } = is.parseOptions('fastly()', fastlySchema, options);
  const headers = { 'Fastly-Key': token, 'Content-Type': 'application/json' };
  return {
    header: 'Surrogate-Key',
    batchSize: 256,
    maxHeaderSize: 16_000,
    async purge(keys, { signal }) {
      const body = JSON.stringify({ surrogate_keys: keys });
      const request = { method: 'POST', headers, body, signal };
      await callCdn('Fastly', `${url}/service/${serviceId}/purge`, request);
    },
  };
}
