import { parse as parseForm } from 'node:querystring';
import { messageOf } from '../../events/log.js';
import { recogniseOperation } from '../../graphql/recognise.js';
import type { Operation } from '../../graphql/request.js';
import { isJsonObject, parseExact, stringifyExact } from '../../http/exact-json.js';
import { isFormType, isJsonType, type RequestBody } from '../../http/request-body.js';
import { parseJson, type TriggerSample } from '../../rules/index.js';
import { printable } from '../output.js';
import { readText } from '../read-text.js';

const UNCLASSIFIED =
  'The request looks like GraphQL, but holds no valid document with one operation to run, so graphql() would take it for a write. For a persisted query, give --operation.';

export interface SampleOptions {
  body?: string;
  requestBody?: string;
  operation?: string;
  variables?: string;
  user?: string;
  header?: [string, string][];
  responseHeader?: [string, string][];
  status: number;
}

export interface Sample extends TriggerSample {
  origin: string;
  /** What is odd about the input, and may explain a skip. */
  notes: string[];
}

/** Joins repeated names as Node does. Only Set-Cookie stays a list. */
function joined(lines: [string, string][] = []): Record<string, string | string[]> {
  const headers = Object.create(null) as Record<string, string | string[]>;
  for (const [name] of lines) {
    const values = lines.filter(([other]) => other === name).map(([, value]) => value);
    headers[name] = name === 'set-cookie' ? values : values.join(name === 'cookie' ? '; ' : ', ');
  }
  return headers;
}

/** Why a text is not JSON, with the line where the parser gives a position. */
function jsonFault(file: string, text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    const message = messageOf(error);
    const position = /at position (\d+)/.exec(message)?.[1];
    const line = position ? `:${text.slice(0, Number(position)).split('\n').length}` : '';
    return `${file === '-' ? 'standard input' : file}${line}: not JSON (${message}).`;
  }
}

async function readRequestBody(file: string, type: string): Promise<RequestBody> {
  const text = await readText(file);
  if (isFormType(type)) return { type, text: text.trim() };
  if (/^application\/graphql\b(?!-)/i.test(type)) return { type, text };
  const fault = jsonFault(file, text);
  if (!fault) return { type: isJsonType(type) ? type : 'application/json', text };
  const cure = 'For a form, add --header "Content-Type: application/x-www-form-urlencoded".';
  throw new Error(printable(`${fault} ${cure}`));
}

function parsed({ type, text }: RequestBody): unknown {
  if (isFormType(type)) return parseForm(text);
  return isJsonType(type) ? JSON.parse(text) : text;
}

/** The query that `--operation` and `--variables` stand for. */
function namedOperation(
  request: { method: string; url: string },
  name: string,
  json = '{}',
): Operation {
  const variables = jsonFault('', json) ? undefined : parseExact(json);
  if (isJsonObject(variables)) return { ...request, type: 'query', name, variables };
  throw new Error(`--variables must be a JSON object, such as '{"id":7}'.`);
}

function userIn(json: string | undefined): unknown {
  if (json === undefined) return undefined;
  if (!jsonFault('', json)) return parseJson(json);
  throw new Error(`--user must be JSON, such as '{"id":7}'.`);
}

/** As `graphql()` gives it to the rules: the same whether it was a GET or a POST. */
const bodyOfOperation = ({ name, document, variables }: Operation): RequestBody => ({
  type: 'application/json',
  text: stringifyExact({ operationName: name, query: document, variables }),
});

async function readBody(file: string | undefined, maxSize: number, notes: string[]) {
  if (file === undefined) return { unavailable: 'no-body' } as const;
  const text = await readText(file);
  if (Buffer.byteLength(text) > maxSize) {
    notes.push(`${file} is over ${maxSize} bytes (maxSize), so no rule can read it.`);
    return { unavailable: 'too-large' } as const;
  }
  const fault = text.trim() === '' ? `${file} is empty.` : jsonFault(file, text);
  if (fault) notes.push(fault);
  return text;
}

/** The trigger that the arguments describe. `address` is a path or an absolute URL. */
export async function readSample(
  method: string,
  address: string,
  options: SampleOptions,
  maxSize: number,
): Promise<Sample> {
  const headers = joined(options.header);
  const responseHeaders = joined(options.responseHeader);
  const whole = address.startsWith('/')
    ? `http://${String(headers.host ?? 'localhost')}${address}`
    : address;
  if (!URL.canParse(whole)) throw new Error('The Host header is not a host, such as shop.test.');
  const { origin, host, pathname, search } = new URL(whole);
  headers.host = host;

  const notes: string[] = [];
  const request = { method, url: pathname + search };
  const sent =
    options.requestBody === undefined
      ? undefined
      : await readRequestBody(options.requestBody, String(headers['content-type']));
  const operation =
    options.operation === undefined
      ? recogniseOperation(request, sent)
      : namedOperation(request, options.operation, options.variables);
  if (operation?.type === 'unknown') notes.push(UNCLASSIFIED);
  const user = userIn(options.user);
  return {
    ...request,
    origin,
    user: () => user,
    operation,
    isRead: operation ? operation.type === 'query' : ['GET', 'HEAD', 'QUERY'].includes(method),
    status: options.status,
    headers,
    requestBody: sent && parsed(sent),
    sentBody: () => (operation?.variables ? bodyOfOperation(operation) : sent),
    responseHeader: (name) => responseHeaders[name.toLowerCase()],
    responseHeaders: () => responseHeaders,
    body: await readBody(options.body, maxSize, notes),
    notes,
  };
}
