import { compare } from './compare.js';
import * as composites from './composites.js';
import * as sources from './sources.js';
import * as transforms from './transforms.js';

export { defineStrategy, type Strategy } from './define.js';

export const builtIns = { ...sources, ...transforms, ...composites, compare };
