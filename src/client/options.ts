type HeaderValues = Record<string, string>;

/** `status` and `reason` are those of the endpoint's refusal. A network failure has neither. */
export type EndpointError = Error & { status?: number; reason?: string };

export interface HintsOptions {
  /** Where `signal()` is, such as `/api/hints`. URLs of any other origin are not sent. */
  endpoint: string;
  /** What the page's own requests carry, such as `Authorization`. A function is asked each time. */
  headers?: HeaderValues | (() => HeaderValues | Promise<HeaderValues>);
  /** As for `fetch`. Default: `same-origin`. */
  credentials?: 'omit' | 'same-origin' | 'include';
  /** How long the pointer or the focus must stay, in milliseconds. Default: 65. */
  dwellMs?: number;
  /** How long a URL is not sent again, in milliseconds. Default: 10,000. */
  repeatMs?: number;
  /** Called when the endpoint refuses or fails. The page's own requests are not affected. */
  onError?: (error: EndpointError) => void;
}

export interface Hints {
  /** Hints URLs that a script will fetch or, with `navigate`, that the browser will go to. */
  send: (urls: string | URL | (string | URL)[], options?: { navigate?: boolean }) => void;
  /** Stops watching the page, and sends nothing more. */
  stop: () => void;
}

export interface ClientOptions extends HintsOptions {
  /** How long a delivered response may be used, in milliseconds. Default: 10,000. */
  maxAge?: number;
  /** Called with the path and query of each request that a delivered response answers. */
  onHit?: (url: string) => void;
}

export interface Client {
  /** As `fetch`, but a GET is answered from a delivered response if one matches. */
  fetch: typeof fetch;
  /** Asks for URLs, and for what they predict, to be delivered. */
  prefetch: Hints['send'];
  /** Drops all that is held or on its way, in other tabs too. */
  clear: () => void;
  /** Stops watching the page. From then on every request goes to the network. */
  stop: () => void;
}
