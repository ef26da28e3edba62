import { backendOn } from '../database/index.js';
import type { Opened, Opening } from '../opening.js';
import { MongoDatabase } from './database.js';

export const open = (opening: Opening): Opened => backendOn(new MongoDatabase(opening), opening);
