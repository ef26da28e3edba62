import { z } from 'zod';
import { flag, listOf, parseOptions } from '../../config/parse.js';

export interface SignalOptions {
  /** Streams what is predicted to pages that use `createClient()`. Default: false. */
  deliver?: boolean;
  /** Pages on other sites that may use it, such as `https://app.example.com`. Default: none. */
  origins?: string | string[];
}

const AN_ORIGIN = 'expected an origin with no path, such as "https://app.example.com"';

const origin = z
  .string(AN_ORIGIN)
  .refine(
    (text) => /^[a-z][\w+.-]*:\/\/[^\s/?#*@]+\/?$/i.test(text) && URL.canParse(text),
    AN_ORIGIN,
  )
  // Not `origin`, which is "null" for a scheme such as capacitor:.
  .transform((text) => `${new URL(text).protocol}//${new URL(text).host}`);

const schema = z.strictObject({
  deliver: flag.default(false),
  origins: listOf(origin).default([]),
});

export const readSignalOptions = (given: unknown): z.output<typeof schema> =>
  parseOptions('signal()', schema, given);
