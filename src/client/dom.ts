// The little of the DOM that the client touches. TypeScript's own "DOM" library is global, and
// would make `document` and `window` seem to exist in the server's code.

export interface PageElement {
  getAttribute(name: string): string | null;
  contains(other: unknown): boolean;
}

export interface PageEvent extends Event {
  relatedTarget?: unknown;
}

export interface Page {
  document?: EventTarget & {
    baseURI: string;
    URL: string;
    cookie: string;
    defaultView: EventTarget;
  };
  navigator?: { connection?: { saveData?: boolean } };
}

export const page = globalThis as Page;
export const savesData = () => page.navigator?.connection?.saveData;

export function pathOf(text: string | URL | null, endpoint: string) {
  try {
    const [url, home] = [text, endpoint].map((one) => new URL(one!, page.document!.baseURI));
    return text && endpoint && url!.origin === home!.origin ? url!.pathname + url!.search : '';
  } catch {
    return '';
  }
}

export function cookies() {
  try {
    return page.document!.cookie;
  } catch {
    // A sandboxed frame may not read them.
    return '';
  }
}
