// What is known of a URL's surroundings stands in where the URL itself has been seen too seldom.
import { hashOf } from './hash.js';
import type { Step } from './history.js';
import { moveBetween } from './moves.js';
import type { Table, Vote } from './table.js';

const FOLDERS = hashOf('folders');
const NAMES = hashOf('names');
const MEMBERS = hashOf('members');
const MOVES = hashOf('moves');
const MEMBER_QUOTA = 6;

export const folderOf = (url: string): string => /^[^?]*\//.exec(url)?.[0] ?? '/';

/** The folder that holds a URL, or that holds the folder which it is. */
export const parentOf = (url: string): string => folderOf(url.replace(/\/$/, ''));

/** How a URL ends: in an extension, a slash, a query, or else in its last word without digits. */
export const sortOf = (url: string): string =>
  url
    .replace(/\?.*/s, '?')
    .replace(/^.*\/(?=.)|\d+/g, '')
    .replace(/^[^?]*(?=[./])/, '');

/** Its row counts the URLs that came next after any other in the same folder. */
export const folderKey = (url: string): number => hashOf(parentOf(url), FOLDERS);

/**
 * Its row counts the URLs in a folder. A folder goes by its last name, since a site may serve one
 * tree under two prefixes. A name with a digit is too common for that.
 */
export const membersKey = (folder: string): number =>
  hashOf(/\d[^/]*\/$/.test(folder) ? folder : folder.slice(parentOf(folder).length), MEMBERS);

/**
 * Their rows count the moves from any page of the same name, and of the same sort, so that
 * `/a/2024/` and then `/a/2024/may/` says something about `/b/2025/`.
 */
export const moveKeys = (url: string): number[] => [
  hashOf(url.slice(parentOf(url).length).replace(/\?.*|\d/gs, ''), NAMES),
  hashOf(`${url.split('/').length} ${sortOf(url)}`, NAMES),
];

/** Counts the last step of a visit. */
export function countFolders(table: Table, visit: readonly Step[], vote: Vote): void {
  const [from, to] = [visit.at(-2), visit.at(-1)];
  if (to?.method !== 'GET') return;
  const members = membersKey(parentOf(to.url));
  if (to.asUrl !== undefined && table.vote(members, vote, MEMBER_QUOTA)) {
    table.credit(members, to.id, true, vote.day);
  }
  if (from?.method !== 'GET' || from.id === to.id) return;
  const folder = folderKey(from.url);
  if (table.vote(folder, vote, 1)) table.credit(folder, to.id, true, vote.day);

  const keys = moveKeys(from.url).filter((key) => table.vote(key, vote, 1));
  const move = keys.length > 0 && moveBetween(from.url, to.url);
  if (!move) return;
  // A move's text has a row of its own, and is kept only once it has passed the bar.
  const text = JSON.stringify(move);
  const id = hashOf(text, MOVES);
  for (const key of keys) table.credit(key, id, true, vote.day);
  table.vote(id, vote, 1);
  table.vouch(id, undefined, vote, () => text);
}
