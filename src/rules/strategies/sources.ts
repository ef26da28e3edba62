import { z } from 'zod';
import { defineStrategy } from './define.js';
import { linksIn } from './link.js';
import * as is from './options.js';
import { cookieValue, toList } from './values.js';

export const fromQuery = defineStrategy({
  options: z.object({ key: is.name }),
  reads: ({ key }) => [{ query: key }],
  run: ({ options, trigger }) => trigger.query(options.key),
});

export const fromParam = defineStrategy({
  options: z.object({ key: is.name }),
  reads: ({ key }) => [{ params: key }],
  run({ options, trigger }) {
    const value = trigger.params(options.key);
    // A wildcard is one value: as a list of segments it would fan out.
    return Array.isArray(value) ? value.join('/') : value;
  },
});

export const fromHeader = defineStrategy({
  options: z.object({ name: is.token('header') }),
  reads: ({ name }) => [{ headers: name }],
  run: ({ options, trigger }) => trigger.headers(options.name),
});

export const fromCookie = defineStrategy({
  options: z.object({ name: is.token('cookie') }),
  reads: ({ name }) => [{ cookies: name }],
  run: ({ options, trigger, into }) => cookieValue(trigger.cookies(options.name), into),
});

export const fromRequestBody = defineStrategy({
  options: z.object({ path: is.path }),
  reads: ({ path }) => [{ requestBody: path }],
  run: ({ options, trigger }) => trigger.requestBody(options.path),
});

export const fromBody = defineStrategy({
  options: z.object({ path: is.path }),
  reads: ({ path }) => [{ body: path }],
  run: ({ options, trigger }) => trigger.body(options.path),
});

export const fromUser = defineStrategy({
  options: z.object({ path: is.path }),
  reads: ({ path }) => [{ user: path }],
  run: ({ options, trigger }) => trigger.user(options.path),
});

export const fromRow = defineStrategy({
  options: z.object({ path: is.path }),
  reads: ({ path }) => [{ row: path }],
  run: ({ options, trigger }) => trigger.row(options.path),
});

export const fromResponseHeader = defineStrategy({
  options: z.object({ name: is.token('header') }),
  reads: ({ name }) => [{ responseHeaders: name }],
  run: ({ options, trigger }) => trigger.responseHeaders(options.name),
});

export const link = defineStrategy({
  options: z.object({ rel: is.name }),
  reads: [{ responseHeaders: 'link' }],
  run({ options, trigger }) {
    const urls = linksIn(toList(trigger.responseHeaders('link')).join(', '), options.rel);
    return urls.length > 1 ? urls : urls[0];
  },
});
