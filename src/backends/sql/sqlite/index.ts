import { backendOn } from '../../database/index.js';
import type { Opened, Opening } from '../../opening.js';
import { SqliteDatabase } from './database.js';

export function open(opening: Opening): Opened {
  const { sqlite = '', prefix, storeTimeout: timeout } = opening.settings;
  const database = new SqliteDatabase(sqlite, { prefix, timeout, problems: opening.problems });
  return { ...backendOn(database, opening), warnOthers: () => database.distrust() };
}
