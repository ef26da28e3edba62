import { randomBytes } from 'node:crypto';

const PROCESS = randomBytes(9).toString('base64url');
let issued = 0;

/** Never the same twice, in any process. Not a secret. */
export const uniqueId = (): string => PROCESS + (issued++).toString(36);
