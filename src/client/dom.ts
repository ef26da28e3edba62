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
