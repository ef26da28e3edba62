/** What came of the form, and the HTTP status that goes with it. */
export interface Notice {
  status: number;
  text: string;
}

/** What the reader has asked for. */
export interface View {
  /** The chart's span: `10m`, `1h` or `24h`. */
  range?: string | null | undefined;
  /** Text that a rule's name or one of its routes must hold. */
  find?: string | null | undefined;
  notice?: Notice | undefined;
}

/** A link to this page. Of the request's query only what the page itself sets is kept. */
export function linkTo({ range, find }: View): string {
  const query = new URLSearchParams();
  if (range) query.set('range', range);
  if (find) query.set('find', find);
  return `?${query.toString()}`;
}
