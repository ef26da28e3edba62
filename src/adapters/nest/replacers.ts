// The built-in replacers, typed so that listing one does not narrow the request of other callbacks.
import type { Replacer } from '../../request/caching-options.js';
import * as builtIn from '../../serve/replacers.js';
import type { PlatformObject } from './decorators.js';

/** The token of `req.csrfToken()` (csurf, csrf-csrf, csrf-sync) or `res.locals.csrfToken`. */
export const csrfToken: Replacer<PlatformObject> = builtIn.csrfToken;

/** The nonce in the Content-Security-Policy header that earlier middleware set. */
export const cspNonce: Replacer<PlatformObject> = builtIn.cspNonce;
