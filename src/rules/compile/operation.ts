// The GraphQL operation of a target.
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { decodeText } from '../../config/text.js';
import {
  MAX_DOCUMENT,
  missingFragment,
  parseDocument,
  selectOperation,
} from '../../graphql/document.js';
import type { Target } from '../rule.js';
import { messageOf, quote, type SourceLocation } from '../source-location.js';

const FILE = /^[^{}\n]+\.(graphql|gql)$/i;
const TOO_LONG = `a document may be ${MAX_DOCUMENT / 1024} kB at most.`;
/** In UTF-16, a line end of Windows takes four bytes, and the byte-order mark two. */
const MAX_FILE = 4 * MAX_DOCUMENT + 2;

/** Within a string, `#` starts no comment. */
const withoutComments = (text: string) =>
  text.replace(/("""(?:\\"""|[^])*?"""|"(?:\\.|[^"\\\n])*")|#.*/g, '$1');

/** A file's path is relative to the rule file, or else to the working directory. */
function readDocument(name: string, location: SourceLocation): string | undefined {
  const file = resolve(location.folder, name);
  try {
    if (statSync(file).size > MAX_FILE) return location.fault(`${name} is too long: ${TOO_LONG}`);
    const text = decodeText(readFileSync(file));
    return /[\0\uFFFD]/.test(withoutComments(text))
      ? location.fault(`${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`)
      : text;
  } catch (error) {
    const isMissing = (error as { code?: string }).code === 'ENOENT';
    return location.fault(
      isMissing
        ? `there is no file ${file}. The path is relative to the rule file.`
        : `${name} cannot be read: ${messageOf(error)}`,
    );
  }
}

export function compileOperation(
  name: string,
  given: string | undefined,
  where: SourceLocation,
): Target['operation'] {
  if (given === undefined) return { name, document: undefined };
  const location = where.at('document');
  const file = FILE.test(given.trim()) ? given.trim() : undefined;
  const document = file === undefined ? given : readDocument(file, location);
  if (document === undefined) return undefined;
  if (document.length > MAX_DOCUMENT) return location.fault(TOO_LONG);
  try {
    const parsed = parseDocument(document);
    const type = selectOperation(parsed, name)?.type;
    const names = parsed.operations.flatMap((one) => one.name ?? []);
    if (!type)
      return where
        .at('operation')
        .unknown('operation', name, names, ` Name it in the document: query ${name} { … }`);
    if (type !== 'query')
      return location.fault(`${quote(name)} is a ${type}, and only a query can be prefetched.`);
    const fragment = missingFragment(document);
    if (fragment === undefined) return { name, document };
    return location.fault(
      `${file ?? 'the document'} lacks the fragment ${quote(fragment)}. Copy it in: #import is not followed.`,
    );
  } catch (error) {
    const [{ line } = { line: undefined }] =
      (error as { locations?: { line: number }[] }).locations ?? [];
    const place = line === undefined ? '' : `${file ?? 'the document'}, line ${line}: `;
    return location.fault(place + messageOf(error));
  }
}
