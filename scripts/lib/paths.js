import { join, resolve } from 'node:path';

export const root = resolve(import.meta.dirname, '../..');

/** Downloads and build state. Safe to delete. */
export const cache = join(root, '.cache');
