import type { Versions } from '../backends/store.js';
import { tagToken, routeToken, urlMark } from './invalidation.js';
import type { Keyring, Secret } from './keyring.js';
import { entryTokens, type Owner } from './owner.js';
import { young } from '../config/young.js';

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
  /** Its route has `ignoreQuery`. */
  ignoresQuery?: boolean;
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

function audienceText(audience: Audience): string {
  if (audience.kind === 'public') return 'public';
  if (audience.kind === 'group') return `group ${audience.group}`;
  // Someone signed in by means that the key cannot see is still no guest.
  let text = `private ${audience.signedIn ? '+' : ''}${field(audience.user)}${field(audience.session)}`;
  if (audience.guessed) text += '?';
  for (const [name, value] of audience.credentials) text += field(name) + field(value);
  return text;
}

// These are classes for the reason that `young` gives.

export class PrivateAudience implements Owner {
  readonly kind = 'private';

  constructor(
    readonly credentials: Owner['credentials'],
    readonly signedIn: boolean,
    readonly user: string | undefined,
    readonly guessed: boolean,
    readonly session: string | undefined,
  ) {}
}

/** A slot under one secret, with its versions under that secret alone. */
class OwnSlot implements Slot {
  constructor(
    readonly key: string,
    readonly versions: Versions[],
  ) {}
}

class OwnVersions implements Versions {
  constructor(
    readonly tokens: string[],
    readonly urlMark: Versions['urlMark'],
  ) {}
}

/** Apart from `slotOf`, so that it holds on to nothing else. */
const urlMarkOf =
  (secret: Secret, url: string, ignoresQuery = false) =>
  (length: number) =>
    urlMark(secret, url, ignoresQuery, length);

function slotOf(secret: Secret, subject: Subject, reusable: boolean): OwnSlot {
  const { audience, url, route, facets, tags } = subject;
  const owner = audienceText(audience);
  let text = `entry ${field(owner)}${field(url)}${field(route)}`;
  for (const facet of facets) text += field(facet[0]) + field(facet[1]);
  const key = secret.name(text);

  // Hashing is much of what a hit costs. A key that recurs fixes all its tokens but the tags.
  const fixed = () => {
    const ofRoute = secret.commonName(routeToken(route));
    if (audience.kind !== 'private') return [ofRoute];
    const ofOwner = () => entryTokens(audience).map((token) => secret.name(token));
    return [ofRoute, ...secret.remembered(secret.name(`owner ${owner}`), ofOwner)];
  };
  const tokens = reusable ? secret.remembered(key, fixed).slice() : fixed();
  for (const tag of tags) tokens.push(secret.commonName(tagToken(tag)));
  return new OwnSlot(
    key,
    young(new OwnVersions(tokens, urlMarkOf(secret, url, subject.ignoresQuery))),
  );
}

/**
 * While secrets rotate, an entry depends on its tokens under all of them, so a process that knows
 * only one can still invalidate it.
 */
export function addressOf(keyring: Keyring, subject: Subject, reusable = false): Address {
  if (keyring.secrets.length === 1) return young(slotOf(keyring.newest, subject, reusable));
  const slots = keyring.secrets.map((secret) => slotOf(secret, subject, reusable));
  const all = slots.flatMap(({ versions }) => versions);
  return slots.map(({ key }, index) => ({
    key,
    versions: index === 0 ? all : [...all.slice(index), ...all.slice(0, index)],
  })) as Address;
}

/** Beside its first, a URL has this many slots for variants. */
export const VARIANT_SLOTS = 32;

/** Where to look for a request with these `values`, once `tries` slots have held other variants. */
export function variantSlot(keyring: Keyring, slot: Slot, values: string[], tries: number): Slot {
  const digest = Buffer.from(keyring.newest.name(values.map(field).join('')), 'base64url');
  const index = (digest.readUInt8() + tries) % VARIANT_SLOTS;
  return { versions: slot.versions, key: keyring.newest.name(`variant slot ${slot.key} ${index}`) };
}

/** Where a release that did not watch reads kept a further variant of a response with `Vary`. */
export function unwatchedSlot(keyring: Keyring, slot: Slot, values: string[]): Slot {
  return {
    versions: slot.versions,
    key: keyring.newest.name(`variant ${slot.key}${values.map(field).join('')}`),
  };
}
