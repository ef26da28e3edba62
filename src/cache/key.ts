import type { Versions } from '../backends/store.js';
import { tagToken, routeToken, urlMarkText } from './invalidation.js';
import type { Keyring, Secret } from './keyring.js';
import { entryTokens, type Owner } from './owner.js';

/** Who may be served an entry. */
export type Audience =
  | ({ kind: 'private'; session: string | undefined; signedIn: boolean } & Owner)
  | { kind: 'group'; group: string }
  | { kind: 'public' };

/** Everything about a request that decides which entry answers it. */
export interface Subject {
  audience: Audience;
  /** Canonical. */
  url: string;
  route: string;
  /** The host, the language and the like. */
  facets: readonly (readonly [name: string, value: string])[];
  tags: readonly string[];
}

/** Where an entry is kept under one secret, and the versions that it depends on. */
export interface Slot {
  key: string;
  versions: Versions[];
}

/** A slot for each secret, the newest first. */
export type Address = [Slot, ...Slot[]];

// Lengths keep the fields apart, whatever a value holds.
const field = (text: string | undefined) => (text === undefined ? '-' : `${text.length}:${text}`);

function keyText({ audience, url, route, facets }: Subject): string {
  let text = `entry ${audience.kind}${field(url)}${field(route)}`;
  for (const [name, value] of facets) text += field(name) + field(value);
  if (audience.kind === 'group') text += `|${field(audience.group)}`;
  if (audience.kind === 'private') {
    // Someone signed in by means that the key cannot see is still no guest.
    text += `|${audience.signedIn ? '+' : ''}${field(audience.user)}${field(audience.session)}`;
    for (const [name, value] of audience.credentials) text += field(name) + field(value);
  }
  return text;
}

function versionsOf(secret: Secret, { audience, url, route, tags }: Subject): Versions {
  const tokens = [secret.commonName(routeToken(route))];
  if (audience.kind === 'private') {
    for (const token of entryTokens(audience)) tokens.push(secret.name(token));
  }
  for (const tag of tags) tokens.push(secret.name(tagToken(tag)));
  return { tokens, urlMark: (length) => secret.name(urlMarkText(url, length)) };
}

/**
 * While secrets rotate, an entry depends on its tokens under all of them, so a process that knows
 * only one can still invalidate it.
 */
export function addressOf(keyring: Keyring, subject: Subject): Address {
  const text = keyText(subject);
  const all = keyring.secrets.map((secret) => versionsOf(secret, subject));
  return keyring.secrets.map((secret, index) => ({
    key: secret.name(text),
    versions: index === 0 ? all : [...all.slice(index), ...all.slice(0, index)],
  })) as Address;
}

/** The slot of one further variant of a response that has a `Vary` header. */
export function variantOf(keyring: Keyring, slot: Slot, values: readonly string[]): Slot {
  return { ...slot, key: keyring.newest.name(`variant ${slot.key}${values.map(field).join('')}`) };
}
