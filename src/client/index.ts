// The build bundles this into one file, for pages without a bundler.
export { createClient } from './client.js';
export { startHints } from './links.js';
export type { Client, ClientOptions, EndpointError, Hints, HintsOptions } from './options.js';
