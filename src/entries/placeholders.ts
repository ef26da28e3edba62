// Per-request text is cut out of a stored body, and its places are kept beside the body. As there
// is no marker in the body itself, nothing that a user writes can pass for one.

export type Placeholder = [offset: number, replacer: string];

/** `texts` are the replacers' names, each with the text to cut. */
export function cutPlaceholders(
  body: Buffer,
  texts: readonly (readonly [name: string, text: string])[],
): { body: Buffer; placeholders: Placeholder[] } {
  const found: { at: number; length: number; name: string }[] = [];
  for (const [name, text] of texts) {
    const length = Buffer.byteLength(text);
    for (let at = body.indexOf(text); at >= 0; at = body.indexOf(text, at + length)) {
      found.push({ at, length, name });
    }
  }
  if (found.length === 0) return { body, placeholders: [] };

  const kept: Buffer[] = [];
  const placeholders: Placeholder[] = [];
  let [read, written] = [0, 0];
  for (const { at, length, name } of found.sort((a, b) => a.at - b.at || b.length - a.length)) {
    if (at < read) continue;
    kept.push(body.subarray(read, at));
    written += at - read;
    placeholders.push([written, name]);
    read = at + length;
  }
  return { body: Buffer.concat([...kept, body.subarray(read)]), placeholders };
}

export function fillPlaceholders(
  body: Buffer,
  placeholders: readonly Placeholder[],
  values: Map<string, string>,
): Buffer {
  const parts: Buffer[] = [];
  let read = 0;
  for (const [offset, name] of placeholders) {
    parts.push(body.subarray(read, offset), Buffer.from(values.get(name) ?? ''));
    read = offset;
  }
  return Buffer.concat([...parts, body.subarray(read)]);
}
